"""The ways in which what a model returns cannot serve as its outputs."""


class Misfit(Exception):
    """The text says why."""

    def about(self, name: str) -> str:
        """The text, for data that came as the argument `name` and not from a model."""
        return str(self).replace("it returned", f"{name} is").replace("the output has", "it has")


class WrongRows(Misfit):
    """A vectorized model did not return one row for each point."""


class NotFinite(Misfit):
    """The outputs have the right form, but the run has failed."""

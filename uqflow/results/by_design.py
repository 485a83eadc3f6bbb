"""What a study with design variables returns: a result that has a statistic only once a design is chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

from .._util.checks import listing
from ..problem.design import example_call
from . import conversion
from .result import Result

if TYPE_CHECKING:
    import pandas

    from ..statistics import Statistic

_OF_A_DESIGN = frozenset(
    ("value", "stderr", "freedom", "bias", "extrapolated", "statistics", "mean", "variance", "std")
)
_OF_THE_WHOLE = [
    "at",
    "difference",
    "what_if",
    "labelled",
    "samples",
    "_statistics",
    "_fitted_surrogate",
    "_data",
    "_json",
    "_document",
    "_details",
    "_answer",
    "_advice",
    "_findings",
    "_sections",
    "_pictures_of",
    "_gallery",
]


class ResultByDesign(Result):
    """It prints as a table by design. `at` gives the result for one, and `difference` compares two."""

    _whole: Result
    """The same, with NaN for what it refuses."""

    @classmethod
    def of(cls, whole: Result) -> Result:
        if not whole._is_by_design:
            return whole
        result = object.__new__(cls)
        vars(result).update({name: own for name, own in vars(whole).items() if name not in _OF_A_DESIGN}, _whole=whole)
        return result

    def __getattribute__(self, name: str) -> Any:
        if name in _OF_A_DESIGN:
            self._refuse(f"its .{name}")
        return getattr(self._whole, name) if name in _OF_THE_WHOLE else super().__getattribute__(name)

    def __getitem__(self, output: str | int) -> Any:
        return self.of(self._whole[output])

    def estimate(self, statistic: Statistic | str) -> NoReturn:
        self._refuse("a statistic")

    def cdf(self, thresholds: Any) -> NoReturn:
        self._refuse("the distribution function")

    def sensitivity(self, *, groups: Any = None, second_order: bool = False) -> NoReturn:
        self._refuse("the sensitivity")

    def to_xarray(self, *statistics: Statistic | str) -> NoReturn:
        self._refuse("a dataset")

    def to_pandas(self, *statistics: Statistic | str) -> pandas.DataFrame:
        """The tables of the designs that it prints, one below the other."""
        frames = [self.at(**row.design).to_pandas(*statistics) for row in self.by_design]
        return conversion.by_design([row.design for row in self.by_design], frames)

    def _abridged(self) -> Any:
        return self._whole._abridged()

    def _for_command_line(self) -> Any:
        return self.of(self._whole._for_command_line())

    def _refuse(self, wanted: str) -> NoReturn:
        variables = self._whole._variables
        raise ValueError(
            f"{wanted} depends on the design variable{'s' * (len(variables) > 1)} {listing(variables)}, and is never "
            f"averaged over designs; choose one first, as in {example_call(variables)}, or print the result for a table"
        )

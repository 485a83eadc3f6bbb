"""A model's failure in words."""

from __future__ import annotations

import traceback

_CALLERS = ("uqflow.execution", "uqflow.introspection", "uqflow.problem")


class ModelFault(Exception):
    """A failure that is already in words. If `slow`, a call on fewer points may well succeed."""

    def __init__(self, reason: str, trace: str = "", slow: bool = False) -> None:
        super().__init__(reason, trace, slow)
        self.reason, self.trace, self.slow = reason, trace, slow


def describe_exception(error: BaseException) -> tuple[str, str]:
    """The reason in one line, and the traceback from the model's frame down."""
    if isinstance(error, ModelFault):
        return error.reason, error.trace
    reason = (
        f"it called sys.exit({error.code!r})" if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
    )
    if "\n" in reason:  # the traceback repeats it in full
        reason = reason.partition("\n")[0]
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_globals.get("__package__") in _CALLERS:
        frames = frames.tb_next
    return reason, "".join(traceback.format_exception(type(error), error, frames))

"""What `effective_dimension` returns, and the advice that follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .. import schema
from .._util.formatting import with_error
from .._util.json import saved_as
from .._util.types import Floats
from ..errors import Failure
from ..reporting.axes import Gallery, Picture
from ..reporting.document import Document, TextTable
from ..reporting.outputs import entry_of
from ..reporting.reportable import Reportable
from ..samplers import Lattice, cbc
from . import text
from .result import SobolIndices

_MOST_NAMES = 8
_KINDS = {
    "A": "a few inputs dominate",
    "B": "the inputs matter about equally, and act mostly alone or in pairs",
    "C": "the inputs matter about equally, and act mostly together",
}
_SAMPLERS = {
    "A": "Use Sobol() or Lattice(), whose gain grows with the samples. A Latin hypercube {}.",
    "B": "Use Sobol() or Lattice(). A Latin hypercube {}.",
    "C": "No sampler will gain much on random sampling: Sobol() may divide the error by a few, at most.",
}


@saved_as(schema.ProfileForm)
@dataclass(frozen=True)
class Profile:
    """One output's dimensions. `left_out` is the total index of the inputs after a truncation, and its error."""

    truncation: int
    sorted_truncation: int
    superposition: int
    least_superposition: int
    mean: float
    mean_stderr: float
    additive: float
    kind: str
    order: tuple[int, ...]
    left_out: tuple[float, float] = (0.0, 0.0)
    sorted_left_out: tuple[float, float] = (0.0, 0.0)
    searched: bool = True
    additive_stderr: float = 0.0

    @property
    def superposition_is_bound(self) -> bool:
        return self.least_superposition < self.superposition

    @property
    def fixing_error(self) -> float:
        return 2 * max(self.sorted_left_out[0], 0)


def _each(name: str) -> Any:
    def read(self: EffectiveDimension) -> Any:
        values = [getattr(profile, name) for profile in self.profiles]
        return values[0] if len(values) == 1 else np.array(values)

    return property(read)


def _shared(name: str) -> Any:
    return property(lambda self: getattr(self.indices, name))


@saved_as(schema.EffectiveDimensionForm)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EffectiveDimension(Reportable, kind="effective_dimension"):
    """How many inputs matter, and how many act together. It prints its advice on the sampler.

    The dimensions are numbers, or arrays with an entry for each output. T stands for the total indices of d inputs.
    Its kinds of `plot` are those of `SobolIndices`.

    Attributes
    ----------
    truncation
        The fewest leading inputs that explain the `threshold`'s share of the variance.
    sorted_truncation, order
        The same with the inputs by falling T, and their positions in that order.
    fixing_error
        The mean squared error, over the variance, from fixing the others.
    superposition, superposition_is_bound
        The least order of interactions that explains the share, and whether that is only a bound.
    mean, mean_stderr
        The mean dimension, which is ΣT.
    kind
        "A" if (ΣT)²/ΣT² ≤ (d + 1)/2. Else "B" if the inputs act mostly alone or in pairs, by the superposition or
        the mean dimension. Else "C", as it is if the runs were not `reliable`.
    indices
        The `SobolIndices` that all this was read from.
    weights
        The product weights 6T/(1 − T), for which `lattice(n)` builds a `Lattice`.
    """

    threshold: float
    profiles: tuple[Profile, ...]
    indices: SobolIndices

    truncation, sorted_truncation, order = map(_each, ("truncation", "sorted_truncation", "order"))
    superposition, superposition_is_bound = map(_each, ("superposition", "superposition_is_bound"))
    fixing_error, mean, mean_stderr, kind = map(_each, ("fixing_error", "mean", "mean_stderr", "kind"))
    outputs, reliable, warnings, seed = map(_shared, ("outputs", "reliable", "warnings", "seed"))
    cost, evaluations, timed, converged = map(_shared, ("cost", "evaluations", "timed", "converged"))

    @property
    def failures(self) -> list[Failure]:
        return self.indices.failures

    @property
    def weights(self) -> Floats:
        """Product weights for a lattice rule, one for each input, that serve all the outputs.

        A factor of a product whose total index is T has the relative variance T/(1 − T), and the lattice's kernel has
        the variance 1/6. The floor keeps the components of idle inputs from repeating one another.
        """
        total = np.clip(self.indices.total.reshape(len(self.indices.names), -1).max(axis=1), 1e-5, 0.4)
        return 6 * total / (1 - total)

    def lattice(self, n: int = 2**16) -> Lattice:
        """A lattice built for `weights`. It suits each power of two up to `n` points, or a prime `n` alone."""
        return Lattice(cbc(n, self.weights, extensible=isinstance(n, Integral) and int(n).bit_count() == 1))

    def _derived(self) -> dict[str, Any]:
        names = "truncation sorted_truncation superposition superposition_is_bound mean mean_stderr kind fixing_error"
        return {
            name: getattr(self, name) for name in [*names.split(), "weights", "reliable", "cost", "seed", "warnings"]
        }

    def _document(self) -> Document:
        document: list[TextTable | Sequence[str]] = [
            [f"Effective dimension, for {100 * self.threshold:.10g}% of the variance"]
        ]
        for output, profile in enumerate(self.profiles[: text.MOST_OUTPUTS]):
            if profile.truncation and self._indices_of(output).reliable:
                document += [*text.of_output(self._indices_of(output)), [self._verdict(output)]]
                document += [self._table(profile), self._counsel(output)]
            else:
                document.append([self._verdict(output)])
        return [*document, *text.accounts(self.indices)]

    def _verdict(self, output: int) -> str:
        profile, subject = self.profiles[output], text.subject(self._indices_of(output))
        if not self._indices_of(output).reliable:
            return f"{subject}: UNRELIABLE. Too few runs hold its variance, as in type C, so no dimension is shown."
        if not profile.truncation:
            return f"{subject} is constant."
        return f"{subject} is of type {profile.kind}: {_KINDS[profile.kind]}."

    def _table(self, profile: Profile) -> TextTable:
        def truncation(inputs: int, left_out: tuple[float, float]) -> list[str]:
            close = abs(1 - self.threshold - left_out[0]) < 2 * left_out[1]
            note = f"these explain {with_error(1 - left_out[0], left_out[1])}" + ", a close call" * close
            return [f"{'' if profile.searched else 'at most '}{inputs} of {len(profile.order)}", note]

        bound = profile.superposition_is_bound
        rows = [
            ["truncation, as ordered", *truncation(profile.truncation, profile.left_out)],
            ["truncation, sorted", *truncation(profile.sorted_truncation, profile.sorted_left_out)],
            [
                "superposition",
                f"{'at most ' * bound}{profile.superposition}",
                f"a bound; it is at least {profile.least_superposition}" * bound,
            ],
            [
                "mean",
                with_error(profile.mean, profile.mean_stderr),
                f"{with_error(100 * profile.additive, 100 * profile.additive_stderr)}% of the variance is additive",
            ],
        ]
        return TextTable(["dimension", "value", "note"], rows, labels=3)

    def _counsel(self, output: int) -> list[str]:
        profile = self.profiles[output]
        names, kept = [self.indices.names[k] for k in profile.order], profile.sorted_truncation
        rest = 1 - profile.additive
        resolved = rest > max(4 * profile.additive_stderr, 0.01)
        factor = float(f"{1 / max(rest + 2 * profile.additive_stderr * (not resolved), 0.01):.2g}")
        latin = "divides the variance by " + (f"about {factor:g}" if resolved else f"{max(factor, 1):g} or more")
        lines = [_SAMPLERS[profile.kind].format(latin)]
        if profile.kind == "A" and profile.mean > 2:
            lines.append("The dominant inputs interact strongly, so expect only a modest gain.")
        total = self._indices_of(output).total
        leaders = [k for k in profile.order if total[k] > 1.5 * total.mean()]
        if kept <= 0.8 * profile.truncation or max(leaders, default=-1) >= 2 * len(leaders):
            leading = names[: kept if kept <= 0.8 * profile.truncation else len(leaders)]
            lines.append(f"Put the important inputs first, where the points are best: {_listed(leading)}.")
        else:
            lines.append("The order of the inputs can stay as it is.")
        if kept < len(names):
            lines.append(
                f"{len(names) - kept} of the {len(names)} inputs can be fixed: {_listed(names[kept:])}. "
                "At values drawn at random, that gives a mean squared error of "
                f"{100 * profile.fixing_error:.2g}% of the variance."
            )
        else:
            lines.append("No input can be fixed at this threshold.")
        return lines

    def _answer(self) -> list[str]:
        return [self._verdict(output) for output in range(min(len(self.profiles), text.MOST_OUTPUTS))]

    def _advice(self) -> list[str]:
        shown = [
            k
            for k, one in enumerate(self.profiles[: text.MOST_OUTPUTS])
            if one.truncation and self._indices_of(k).reliable
        ]
        return [f"{self.outputs[k]}: " * (len(self.outputs) > 1) + " ".join(self._counsel(k)) for k in shown]

    def _pictures(self) -> dict[str, Picture]:
        return self.indices._pictures()

    def _pictures_of(self, output: int | str | None) -> tuple[dict[str, Picture], int]:
        return self.indices._pictures_of(output)

    def _gallery(self) -> list[Gallery]:
        return self.indices._gallery()

    def _indices_of(self, output: int) -> SobolIndices:
        return self.indices._part(entry_of(self.indices.layout, output))

    @classmethod
    def _migrated(cls, data: dict[str, Any], version: int) -> dict[str, Any]:
        return data | {"indices": SobolIndices._migrated(data["indices"], version)}


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more (see .order)" * (more > 0)

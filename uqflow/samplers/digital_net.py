"""Digital nets in base 2, from a user's generating matrices."""

import os
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._binary import balanced_order, independent_columns
from ._bits import DIGITS, PLACES, Words, is_power_of_two
from ._net import Scramble, gray_order, net_sequence
from ._rule_files import RuleFile
from ._rules import Rule, whole_numbers
from .base import Draw, as_integer, check_choice

Order = Literal["natural", "gray"]
BitOrder = Literal["lsb", "msb"]

# Good nets may have matrices whose last columns depend on the others, as Niederreiter and Xing's do. Earlier on, it is
# more likely a mistake.
_ENOUGH_COLUMNS = 16


@dataclass(frozen=True, kw_only=True)
class Net(Rule):
    """The options that `DigitalNet` and `Sobol` share."""

    scramble: Scramble = "quadratic"
    order: Order = "natural"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("scramble", self.scramble, Scramble, " For none, pass randomize=False.")
        check_choice("order", self.order, Order)

    @abstractmethod
    def _columns(self, d: int) -> Words:
        """Entry [c, j] is column c of dimension j's generating matrix, as a 52-digit binary fraction."""

    def _balanced_columns(self, d: int) -> Words:
        return self._columns(d)

    def _randomized(self, d: int, seed: int, *, balanced: bool) -> Draw:
        columns = self._balanced_columns(d) if balanced else self._columns(d)
        columns = gray_order(columns) if self.order == "gray" else columns
        return net_sequence(columns, self.scramble if self.randomize else None, seed)


@dataclass(frozen=True)
class DigitalNet(Net):
    """A digital net in base 2: the digits of coordinate j of point i are C_j times the bits of i.

    Parameters
    ----------
    matrices
        A ``(d, m)`` array with one integer for each column of each generating matrix, a ``(d, rows, m)`` array of
        zeros and ones, or the path of a text file. The net holds 2^m points. Rows past the 52nd are dropped.
    bit_order
        Which bit of an integer is the first row: the least significant, "lsb", or the most significant, "msb".
        The default is "lsb", unless the file is in the ``dnet`` format.
    n
        A power of two: use only the leading columns, which hold this many points. The default is all of them or, if
        some matrix turns singular after 16 columns or more, those before.
    order
        "natural", or "gray" for the same points in Gray-code order.
    scramble
        "owen" is Owen's nested uniform scramble, with near-Gaussian errors; it is slow. "linear" is a linear matrix
        scramble and a digital shift. It is fast, but on smooth integrands its error is mostly tiny and now and then
        large, so a few replicates understate it. "quadratic" flips each digit by a random quadratic in the earlier
        ones. Its error has the same first seven moments as under Owen's scramble, at nearly the speed of the linear
        one. These three have the same variance. "shift" is a digital shift alone: the error falls only as 1/n, but a
        higher-order net stays one.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.DigitalNet([[1, 2], [1, 3]], randomize=False).points(4, 2).tolist()
    [[0.0, 0.0], [0.5, 0.5], [0.25, 0.75], [0.75, 0.25]]
    """

    matrices: ArrayLike | os.PathLike[str] = field(compare=False)
    _: KW_ONLY
    bit_order: BitOrder | None = field(default=None, compare=False)
    n: int | None = None
    _fractions: Words = field(init=False, repr=False, compare=False)
    _balanced: Words = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        matrices, bit_order = _checked_matrices(self.matrices, self.bit_order)
        columns = _as_fractions(matrices, bit_order)[: _columns_for(self.n, matrices.shape[1])]
        if self.n is None and (good := int(independent_columns(columns).min())) >= _ENOUGH_COLUMNS:
            columns = columns[:good]
        _check_columns(columns, bit_order)
        balanced = balanced_order(columns)
        self._settle(
            columns,
            matrices=matrices,
            bit_order=bit_order,
            n=2 ** len(columns),
            _fractions=columns,
            _balanced=columns if np.array_equal(balanced, columns) else balanced,
        )

    @property
    def _size(self) -> int | None:
        return self.n

    @property
    def identity(self) -> str:
        return f"{self.rule} {self.order} {self.scramble}"

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        if d > (held := self._fractions.shape[1]):
            raise ValueError(
                f"{self.name} has generating matrices for {held:,} dimensions, not {d:,}. "
                "Give one for each input, or use Sobol."
            )

    def _columns(self, d: int) -> Words:
        return self._fractions[:, :d]

    def _balanced_columns(self, d: int) -> Words:
        return self._balanced[:, :d]


def _checked_matrices(given: object, bit_order: str | None) -> tuple[Words, str]:
    """Return ``(d, m)`` integers, and their bit order."""
    if bit_order is not None:
        check_choice("bit_order", bit_order, BitOrder)
    if isinstance(given, str | os.PathLike):
        given, has_header = RuleFile(given).matrices()
        if has_header and bit_order == "lsb":
            raise ValueError("A dnet file has the first row in the most significant bit. Leave bit_order out.")
        bit_order = "msb" if has_header else bit_order
    matrices = whole_numbers("matrices", given)
    if matrices.ndim == 3 and matrices.size and matrices.max() <= 1 and bit_order != "msb":
        rows = matrices[:, :DIGITS]
        matrices = np.bitwise_or.reduce(rows << np.arange(rows.shape[1], dtype=np.uint64)[:, None], axis=1)
    if matrices.ndim != 2 or not matrices.size:
        raise ValueError(
            f"matrices has shape {matrices.shape}. Give (dimensions, columns) integers, or (dimensions, rows, columns) "
            "zeros and ones with no bit_order."
        )
    return matrices, bit_order or "lsb"


def _columns_for(n: int | None, held: int) -> int:
    if n is None:
        return min(held, DIGITS)
    n = as_integer("n", n, 2, "it is the number of points of the net")
    if not is_power_of_two(n) or n > 2 ** min(held, DIGITS):
        raise ValueError(f"n must be a power of two up to the 2^{min(held, DIGITS)} that the columns hold, not {n:,}.")
    return n.bit_length() - 1


def _as_fractions(matrices: Words, bit_order: str) -> Words:
    columns = np.ascontiguousarray(matrices.T)
    # A first row of zeros is refused anyway, so the longest integer tells the number of rows.
    rows = int(columns.max()).bit_length()
    if bit_order == "msb":
        return columns << np.uint64(DIGITS - rows) if rows <= DIGITS else columns >> np.uint64(rows - DIGITS)
    fractions = np.zeros_like(columns)
    for row in range(min(rows, DIGITS)):
        fractions |= (columns >> np.uint64(row) & np.uint64(1)) << PLACES[row]
    return fractions


def _check_columns(columns: Words, bit_order: str) -> None:
    m, first_rows = len(columns), columns >> PLACES[0]
    other = f"If the integers are in the other bit order, pass bit_order={'lsb' if bit_order == 'msb' else 'msb'!r}."
    if m >= 4 and columns[0].all() and not first_rows[: m // 2].any():
        raise ValueError(f"The first {2 ** (m // 2):,} points of these matrices all lie in one corner. {other}")
    independent = independent_columns(columns)
    if (good := int(independent.min())) < m:
        raise ValueError(
            f"The generating matrix of dimension {independent.argmin() + 1} is singular: its column {good + 1} is zero "
            "or a sum of earlier ones modulo 2, so that coordinate would repeat its values. Correct it"
            + (f", or pass n=2**{good} to use only the columns before." if good else ".")
        )
    if not (spread := first_rows.any(axis=0)).all():
        raise ValueError(
            f"The generating matrix of dimension {spread.argmin() + 1} is singular: its first row is zero, so that "
            f"coordinate would stay in one half. {other}"
        )

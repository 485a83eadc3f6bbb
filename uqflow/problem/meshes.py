"""Which models of a hierarchy are meshes of one solver, and how they refine each other."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

from .._util.types import Members
from .model import Model

MOST_MESHES = 4
"""So many of the finest tell the error of the truth."""

Index = tuple[int, ...]
"""A level for each direction of refinement."""


def check_sizes(models: Sequence[Model]) -> None:
    meshes, truth = [model for model in models if model.mesh_size is not None], models[-1]
    for first, second in combinations(meshes, 2):
        if abs(first.mesh_size - second.mesh_size) <= 1e-9 * first.mesh_size:  # type: ignore[operator]
            raise ValueError(
                f"models '{first.name}' and '{second.name}' have the same mesh_size, {first.mesh_size:g}; give each "
                "the step of its own mesh, and leave it out for a model with other physics"
            )
    finest = min(meshes, key=lambda model: model.mesh_size or 0, default=truth)
    if finest is not truth:
        has = "no mesh_size" if truth.mesh_size is None else f"mesh_size={truth.mesh_size:g}"
        raise ValueError(
            f"the finest mesh must be the truth, which is the last model, but '{truth.name}' has {has} and "
            f"'{finest.name}' has {finest.mesh_size:g}; list the finest mesh last, and give as mesh_size the step of a "
            "mesh, such as 1/cells. If the truth is no mesh of the same solver, leave out every mesh_size"
        )


def ladder(sizes: Sequence[float], paired: Callable[[int, int], bool] = lambda *_: True) -> Members:
    """The last model, and before it ever coarser meshes that are `paired` with the next. A size of 0 is no mesh."""
    found = [len(sizes) - 1] * bool(sizes and sizes[-1])
    for model in reversed(range(len(sizes) - 1)):
        if 0 < len(found) < MOST_MESHES and sizes[model] > sizes[found[0]] and paired(model, found[0]):
            found.insert(0, model)
    return tuple(found)


def first_indices(max_level: Index) -> tuple[Index, ...]:
    """The fewest that show a rate in each direction, and how the directions interact."""
    cube = sorted(product(*(range(min(most, 1) + 1) for most in max_level)), key=lambda index: (sum(index), index))
    return (*cube, *(moved(cube[0], direction, 2) for direction, most in enumerate(max_level) if most > 1))


def moved(index: Index, direction: int, by: int) -> Index:
    return (*index[:direction], index[direction] + by, *index[direction + 1 :])


def corners(index: Index) -> Iterator[tuple[Index, int]]:
    """The models of its mixed difference, each with its sign."""
    for steps in product(*(range(min(level, 1) + 1) for level in index)):
        yield tuple(level - step for level, step in zip(index, steps, strict=True)), (-1) ** sum(steps)


def combination(indices: Sequence[Index]) -> dict[int, float]:
    """By position, the weights that their mixed differences add up to."""
    weights = Counter[int]()
    for corner, sign in (pair for index in indices for pair in corners(index)):
        weights[indices.index(corner)] += sign
    return {position: float(weight) for position, weight in weights.items() if weight}


def next_indices(indices: Sequence[Index], max_level: Index) -> list[Index]:
    """Those that may join a downward-closed set, and leave it so."""
    held = set(indices)
    forward = {moved(index, direction, 1) for index in indices for direction in range(len(max_level))} - held
    return sorted(
        index
        for index in forward
        if all(map(int.__le__, index, max_level)) and all(one in held or one == index for one, _ in corners(index))
    )

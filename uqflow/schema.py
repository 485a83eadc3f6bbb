"""The keys of saved outcomes, and the kind of value under each. This file alone decides what is written.

A class is tied to its form by `@saved_as`, which refuses one whose fields differ from the keys. So a renamed field
needs `key="field"` there, and the files stay as they are. A key that is added after a release is `NotRequired`, and its
field has a default. Any other change needs a new `FORMAT_VERSION`, and a migration in the outcome's `_migrated`.

Stores and the folders of runs by hand hold an `OutputLayout` in the same form.
"""

from typing import Annotated, Any, NotRequired, TypedDict

import numpy as np

from ._util.json import BULK, DERIVED

FORMAT_VERSION = 2

Array = np.ndarray
Numbers = Any
"""A number or an array."""
Models = tuple[int, ...]
Runs = dict[str, tuple[Array, Array]]
"""By model: the `(n, width)` inputs and the `(outputs, n)` outputs."""
Design = dict[str, float | str | bool]
Derived = Annotated[Any, DERIVED]


# The problem.


class CoordinateForm(TypedDict):
    name: NotRequired[str]
    coordinates: NotRequired[Numbers]
    labels: NotRequired[tuple[str, ...]]
    kind: NotRequired[str]
    dims: NotRequired[tuple[str, ...]]


class AxisForm(CoordinateForm):
    others: NotRequired[tuple[CoordinateForm, ...]]


class UnitForm(TypedDict):
    name: str
    base: str
    scale: float
    offset: float


class OutputForm(TypedDict):
    name: str
    shape: NotRequired[tuple[int, ...]]
    start: NotRequired[int]
    axes: NotRequired[tuple[AxisForm, ...]]
    unit: NotRequired[UnitForm | None]
    gaps: NotRequired[tuple[int, ...]]


class OutputLayoutForm(TypedDict):
    outputs: tuple[OutputForm, ...]
    named: NotRequired[bool]
    labelled: NotRequired[bool]


class InputForm(TypedDict):
    name: str
    shape: tuple[int, ...]
    elements: tuple[int, ...]
    kernels: NotRequired[int | None]
    design: NotRequired[tuple[float, ...] | None]


class InputDistributionForm(TypedDict):
    family: str
    parameters: NotRequired[tuple[Array, ...]]
    values: NotRequired[tuple[str, ...]]


class InputsForm(TypedDict):
    inputs: tuple[InputForm, ...]
    distributions: tuple[InputDistributionForm, ...]
    correlation: NotRequired[Array | None]


class FailureForm(TypedDict):
    model: str
    input: tuple[float, ...]
    reason: str
    traceback: NotRequired[str]


# Estimates, and how they came about.


class MeshErrorForm(TypedDict):
    shift: Numbers
    stderr: Numbers
    order: Numbers
    verdict: Numbers
    sizes: tuple[float, ...]
    steps: tuple[Numbers, ...]
    step_errors: tuple[Numbers, ...]


class MeshesForm(TypedDict):
    sizes: tuple[float, ...]
    indices: tuple[tuple[int, ...], ...]
    open_ended: bool


class EstimateForm(TypedDict):
    value: Numbers
    stderr: Numbers
    freedom: Numbers
    bias: Numbers
    limits: NotRequired[tuple[float, float] | None]
    mesh: NotRequired[MeshErrorForm | None]


class AnswerForm(EstimateForm):
    name: NotRequired[str]
    rows: NotRequired[tuple[str, ...]]
    between_outputs: NotRequired[bool]
    key: NotRequired[str]


class RequirementForm(AnswerForm):
    output: str
    at_most: float | None


class AtDesignForm(TypedDict):
    design: Design
    statistics: tuple[AnswerForm, ...]
    mean: AnswerForm
    variance: AnswerForm
    std: AnswerForm


class GroupForm(TypedDict):
    models: Models
    samples: int
    weights: Array
    replicates: NotRequired[int]


class AllocationForm(TypedDict):
    groups: tuple[GroupForm, ...]
    variance: Numbers
    cost: float
    lower_bound: NotRequired[float | None]
    gap: Derived


class LevelsForm(TypedDict):
    samples: Numbers
    cost: Array
    mean: Array
    stderr: Array
    variance: Array
    kurtosis: Array
    alpha: Numbers
    beta: Numbers
    gamma: Numbers
    indices: NotRequired[tuple[tuple[int, ...], ...]]


class RoundForm(TypedDict):
    cost: float
    value: Numbers
    stderr: Numbers


class SpreadForm(TypedDict):
    quantiles: AnswerForm
    thresholds: NotRequired[Array | None]
    cdf: NotRequired[AnswerForm | None]


# What later questions are answered from: the runs that a surrogate is fitted to, or weighted samples.


class WeightedPointsForm(TypedDict):
    x: Array
    weights: Array
    failed: NotRequired[Array | None]
    share: NotRequired[float | None]


class ComponentsForm(TypedDict):
    start: int
    centre: Array
    shapes: Array
    remainder: Array
    scores: tuple[Array, ...]
    zeros: Array
    means: Array
    alike: bool
    possible: NotRequired[Array | None]


class MeshForm(TypedDict):
    size: float
    models: int
    components: tuple[ComponentsForm, ...]


class SurrogatesForm(TypedDict):
    inputs: InputsForm
    runs: tuple[WeightedPointsForm, ...]
    components: tuple[ComponentsForm, ...]
    seed: int
    quadrature_points: int
    quadrature: NotRequired[WeightedPointsForm | None]
    random: NotRequired[bool]
    fine_points: NotRequired[int]
    focus: NotRequired[Array | None]
    over: NotRequired[InputsForm | None]
    spans: NotRequired[Array | None]
    designs: NotRequired[int]
    meshes: NotRequired[tuple[MeshForm, ...]]


class SurrogateDistributionForm(TypedDict):
    emulator: SurrogatesForm


class StrataForm(TypedDict):
    cells: Array
    masses: Array
    intervals: int


class KeptGroupForm(TypedDict):
    members: Models
    replicates: int
    values: Array
    weights: NotRequired[Array | None]
    strata: NotRequired[StrataForm | None]


class DesignForm(TypedDict):
    groups: tuple[Models, ...]
    matrix: Array
    known: Models
    pooled: bool


class KeptSamplesForm(TypedDict):
    lineages: tuple[tuple[KeptGroupForm, ...], ...]
    design: DesignForm
    used: tuple[int, ...]
    layout: OutputLayoutForm
    replicated: bool
    self_similar: bool
    open_ended: bool
    rescales: bool
    stopping_inflation: float
    declared_means: Array
    caveats: tuple[str, ...]
    meshes: NotRequired[MeshesForm | None]


# The outcomes. Each file also has "format_version", "outcome", "non_finite" and "arrays"; see `_util.json.Encoder`.


class OutcomeForm(TypedDict):
    call: NotRequired[str]
    versions: NotRequired[dict[str, str]]


class ResultForm(EstimateForm, OutcomeForm):
    estimator: str
    sampler: str
    statistic: str
    statistics: tuple[AnswerForm, ...]
    mean: AnswerForm
    variance: AnswerForm
    std: AnswerForm
    cost: float
    evaluations: dict[str, int]
    models: tuple[str, ...]
    costs: dict[str, float]
    timed: bool
    allocation: AllocationForm
    choice: str
    levels: LevelsForm | None
    converged: bool
    failures: list[FailureForm]
    warnings: list[str]
    recalled: int
    seed: int
    seconds: float
    layout: OutputLayoutForm
    gain: NotRequired[Numbers]
    effective_samples: NotRequired[Numbers]
    correlations: NotRequired[Numbers]
    history: NotRequired[tuple[RoundForm, ...]]
    setup_seconds: NotRequired[dict[str, float]]
    inputs: NotRequired[Annotated[InputsForm | None, BULK]]
    distribution: NotRequired[Annotated[SurrogateDistributionForm | KeptSamplesForm | None, BULK]]
    runs: NotRequired[Annotated[Runs, BULK]]
    runs_complete: NotRequired[bool]
    earlier_runs: NotRequired[Annotated[Runs, BULK]]
    first_entry: NotRequired[int]
    why_not_kept: NotRequired[str]
    spreads: NotRequired[Annotated[dict[str, SpreadForm], BULK]]
    design: NotRequired[Design]
    by_design: NotRequired[tuple[AtDesignForm, ...]]
    entries_per_design: NotRequired[int]
    objective: NotRequired[RequirementForm | None]
    constraints: NotRequired[list[RequirementForm]]
    changed: NotRequired[tuple[str, ...]]
    title: NotRequired[str]
    units: NotRequired[dict[str, str]]
    thresholds: NotRequired[dict[str, tuple[str, float]]]
    interval: Derived
    outputs: Derived


class SobolIndicesForm(OutcomeForm):
    names: tuple[str, ...]
    layout: OutputLayoutForm
    first: Array
    total: Array
    second: Array | None
    first_stderr: Array
    total_stderr: Array
    second_stderr: Array | None
    freedom: int
    reliable: Numbers
    variance: Numbers
    unexplained: Numbers
    method: str
    sampler: str
    samples: dict[str, int]
    evaluations: dict[str, int]
    costs: dict[str, float]
    cost: float
    timed: bool
    seconds: float
    recalled: int
    failures: list[FailureForm]
    converged: bool
    seed: int
    warnings: list[str]
    by_output: NotRequired[dict[str, Numbers] | None]
    pair_total: NotRequired[Array | None]
    pair_total_stderr: NotRequired[Array | None]
    outputs: Derived


class ProfileForm(TypedDict):
    truncation: int
    sorted_truncation: int
    superposition: int
    least_superposition: int
    mean: float
    mean_stderr: float
    additive: float
    kind: str
    order: tuple[int, ...]
    left_out: NotRequired[tuple[float, float]]
    sorted_left_out: NotRequired[tuple[float, float]]
    searched: NotRequired[bool]
    additive_stderr: NotRequired[float]


class EffectiveDimensionForm(OutcomeForm):
    threshold: float
    profiles: tuple[ProfileForm, ...]
    indices: SobolIndicesForm
    truncation: Derived
    sorted_truncation: Derived
    superposition: Derived
    superposition_is_bound: Derived
    mean: Derived
    mean_stderr: Derived
    kind: Derived
    fixing_error: Derived
    weights: Derived
    reliable: Derived
    cost: Derived
    seed: Derived
    warnings: Derived


class RowForm(TypedDict):
    estimator: str
    sampler: str
    evaluations: dict[str, int]
    cost: float
    stderr: Numbers
    speedup: float
    extrapolated: bool
    observed_cost: NotRequired[float | None]
    observed_stderr: NotRequired[Numbers]
    tied: NotRequired[bool]
    cost_range: NotRequired[tuple[float, float] | None]
    stderr_range: NotRequired[tuple[Numbers, Numbers] | None]


class ComparisonForm(OutcomeForm):
    rows: list[RowForm]
    best_index: int
    skipped: dict[str, str]
    statistic: str
    goal: str
    models: tuple[str, ...]
    outputs: tuple[str, ...]
    cost: float
    evaluations: dict[str, int]
    timed: bool
    verified: int
    warnings: list[str]
    seed: int
    costs: NotRequired[dict[str, float]]
    correlations: NotRequired[Numbers]
    levels: NotRequired[LevelsForm | None]
    curves: NotRequired[list[Array]]
    best_call: NotRequired[str]
    layout: NotRequired[OutputLayoutForm | None]
    reused_cost: NotRequired[float]
    untried: NotRequired[list[str]]
    bands: NotRequired[list[Array]]
    budget: NotRequired[float | None]
    tolerance: NotRequired[Numbers]
    stored: NotRequired[dict[str, int]]
    best: Derived


class PlanForm(OutcomeForm):
    rows: list[RowForm]
    best: RowForm
    allocation: AllocationForm
    uncertainty: float
    skipped: dict[str, str]
    goal: str
    models: tuple[str, ...]
    costs: dict[str, float]
    pilot_runs: int
    pilot_mean: float
    correlations: Array
    warnings: list[str]

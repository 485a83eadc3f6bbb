"""Playing the user who runs the models."""

from collections import Counter

import numpy as np


def outputs_of(hierarchy, run):
    pool = hierarchy.pool if hierarchy.max_level is None else hierarchy._up_to(hierarchy.max_level).pool
    (model,) = (one for one in pool if one.name == run.model)
    if "grade" in run.inputs:
        return model.function(**run.inputs)
    x = np.array(list(run.inputs.values()))
    return model.function(x[None])[0] if model.vectorized else model.function(x)


def finish(study, hierarchy, **goal):
    """Tell shuffled parts of what is asked, each time to the study that `study()` gives. Counts the runs by model."""
    rng, told = np.random.default_rng(0), Counter()
    while runs := study().ask(**goal):
        for at in rng.permutation(len(runs))[: max(2 * len(runs) // 3, 8)]:
            study().tell(runs[at].id, outputs_of(hierarchy, runs[at]))
            told[runs[at].model] += 1
    return told


def same_answer(result, live):
    """A function may round one point otherwise than many, and a fit magnifies that."""
    np.testing.assert_allclose(result.value, live.value, rtol=1e-7)
    np.testing.assert_allclose(result.stderr, live.stderr, rtol=1e-4)
    return (result.evaluations, result.cost, result.warnings) == (live.evaluations, live.cost, live.warnings)

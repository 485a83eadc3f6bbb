"""What-if questions, designs and optimization, against exact answers.

    python -m studies.decisions [questions] [differences] [optimize] [rivals] [gemseo] [--set SET]

The sets are tuning, held-out and simulators.
`rivals` puts SciPy around Auto. `gemseo` needs GEMSEO-UMDO, which is best given an environment of its own.
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from collections import defaultdict
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import optimize

import uqflow as uq
from studies import gemseo_peer
from studies.common import print_header, print_row, processes
from studies.decisions_problems import HELD_OUT, SIMULATORS, TUNING, Problem, Simulator, statistic

SETS = {"tuning": TUNING, "held-out": HELD_OUT, "simulators": SIMULATORS}
PROBLEMS = {problem.name: problem for problems in SETS.values() for problem in problems}
STATISTICS = "mean", "std", "quantile(0.95)"
SHIFTS = {"by half a std": (0.5, 1), "1.5 times as wide": (0, 1.5), "by 2 std": (2, 1), "by 6 std": (6, 1)}


def judged(ask, exact, slack):
    """Whether the interval covers, whether it warned, and the error and the standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = ask()
    low, high = estimate.interval()
    return low - slack <= exact <= high + slack, bool(caught), estimate.value - exact, estimate.stderr


def moved(marginal, shift, width):
    """The same shape, elsewhere and wider."""
    family, mean = marginal.dist, marginal.mean()
    shapes, loc, scale = family._parse_args(*marginal.args, **marginal.kwds)
    return family(*shapes, mean + shift * marginal.std() + (loc - mean) * width, scale * width)


@cache
def exact(name, shares, changed=None):
    problem = PROBLEMS[name]
    changes = {changed[0]: moved(problem.marginals[changed[0]], *changed[1:])} if changed else {}
    with np.errstate(all="ignore"):
        return problem.sample(problem.design(shares), **changes)


def questions(name, budget, seed):
    problem, found = PROBLEMS[name], []
    # A simulator's references are dear, so its seeds share their questions.
    rng = np.random.default_rng([seed % 2 if isinstance(problem, Simulator) else seed, len(name)])
    shares, corner = tuple(rng.random(len(problem.ranges))), tuple(rng.integers(2, size=len(problem.ranges)) * 1.0)
    near = tuple(np.clip(np.add(shares, rng.choice([-0.05, 0.05], len(shares))), 0, 1))
    design, varied = problem.design(shares), list(problem.marginals)[rng.integers(len(problem.marginals))]
    warnings.simplefilter("ignore")
    joint = uq.Auto(problem.hierarchy()).run(budget=budget, seed=seed)
    folder = tempfile.TemporaryDirectory()
    store = f"{folder.name}/runs.uqdb"
    plain = uq.Auto(problem.hierarchy(**design)).run(budget=budget, seed=seed, store=store)

    def note(kind, result, sample, less=None):
        said = any("exactly predicted" not in text for text in result.warnings)
        for output, asked in product(("cost", "load"), STATISTICS):
            if not np.isfinite(sample[output]).all() or not np.ptp(sample[output]):
                continue
            ask = partial(result[output].difference, design, problem.design(near)) if less else result[output].estimate
            # The reference has an error of its own, which its two halves show.
            whole, *halves = (
                statistic(asked, sample[output][rows]) - (statistic(asked, less[output][rows]) if less else 0)
                for rows in (slice(None), slice(problem.points // 2), slice(problem.points // 2, None))
            )
            covers, warned, *errors = judged(partial(ask, asked), whole, abs(halves[0] - halves[1]) / 2)
            found.append((kind, covers, warned or said, *errors))

    note("at a design", joint.at(**design), exact(name, shares))
    note("at a corner", joint.at(**problem.design(corner)), exact(name, corner))
    note("difference", joint, exact(name, shares), exact(name, near))
    for label, change in SHIFTS.items():
        other, sample = moved(problem.marginals[varied], *change), exact(name, shares, (varied, *change))
        note(f"what if, {label}", plain.what_if(**{varied: other}), sample)
        if change[0] >= 2 and np.isfinite(sample["cost"] + sample["load"]).all():
            again = uq.Auto(problem.hierarchy(**design, **{varied: other}))
            note(f"10 more on the same store, {label}", again.run(budget=10, store=store, on_failure="skip"), sample)
    x = plain._inputs.transform(rng.random((256, plain._inputs.dimension)))
    truths = problem.outputs(**dict(zip(plain._inputs.names, x.T, strict=True)))
    for output, values in truths.items():
        low, high = plain[output].surrogate.interval(x)
        slack = 1e-9 * np.abs(values)
        found.append(("Surrogate.interval", np.mean((low - slack <= values) & (values <= high + slack)), False, 1, 1))
    folder.cleanup()
    return found


def report_questions(pool, problems, seeds):
    tasks = list(product([problem.name for problem in problems], (30, 100), seeds))
    rows = defaultdict(lambda: defaultdict(list))
    for (name, _, _), found in zip(tasks, pool.map(questions, *zip(*tasks, strict=True)), strict=True):
        for kind, *figures in found:
            rows[kind][name].append(figures)
    print_header("Question", "Covers", "Warns", "Covers or warns", "Worst problem", "Std. error over error (median)")
    for kind, by_problem in rows.items():
        covers, warned, errors, stderrs = np.vstack(list(by_problem.values())).T
        fine = {name: np.mean(np.maximum(*np.transpose(own)[:2])) for name, own in by_problem.items()}
        worst, ratio = min(fine, key=fine.get), 0.674 * np.median(stderrs / np.maximum(np.abs(errors), 1e-300))
        shares = (f"{np.mean(own):.0%}" for own in (covers, warned, np.maximum(covers, warned)))
        print_row(kind, *shares, f"{fine[worst]:.0%} ({worst})", f"{ratio:.1f}" * (kind != "Surrogate.interval"))


def differences(name, seed):
    """Two designs that are 2% of each range apart: as a list, within their ranges, and by two studies."""
    problem, shares = PROBLEMS[name], (0.5,) * len(PROBLEMS[name].ranges)
    other = (0.52, *shares[1:])
    a, b, first = problem.design(shares), problem.design(other), next(iter(problem.ranges))
    truth = np.mean(exact(name, shares)["load"] - exact(name, other)["load"])
    warnings.simplefilter("ignore")
    apart = [
        uq.Auto(problem.hierarchy(**own)).run(budget=30, seed=seed + 1000 * at)["load"] for at, own in enumerate((a, b))
    ]
    found = [(apart[0].value - apart[1].value - truth, np.hypot(apart[0].stderr, apart[1].stderr), True)]
    for variable in uq.DesignVariable([a[first], b[first]]), uq.DesignVariable(*problem.ranges[first]):
        result = uq.Auto(problem.hierarchy(**a | {first: variable})).run(budget=60, seed=seed)["load"]
        estimate = result.difference({first: a[first]}, {first: b[first]})
        found.append(
            (estimate.value - truth, estimate.stderr, estimate.interval()[0] <= truth <= estimate.interval()[1])
        )
    return found


def report_differences(pool, problems, seeds):
    print_header(
        "Problem", *(f"{way}: {what}" for way in ("List", "Range") for what in ("error", "std. error", "covers"))
    )
    for problem in problems:
        found = np.array(list(pool.map(differences, [problem.name] * len(seeds), seeds)))
        ratios = np.sqrt(np.mean(found[..., :2] ** 2, axis=0))
        cells = (
            [*(f"{own:.3f}" for own in ratios[way] / ratios[0]), f"{found[:, way, 2].mean():.0%}"] for way in (1, 2)
        )
        print_row(problem.name, *(cell for own in cells for cell in own))


def quality(problem: Problem, design):
    """The true objective's excess over the optimum, as a share of it, and the true probability over its limit."""
    sample = problem.sample(design, problem.points * (1 if isinstance(problem, Simulator) else 8))
    objective, chance = statistic(problem.objective, sample["cost"]), statistic("P(>0)", sample["load"])
    return objective / problem.optimum - 1, chance / problem.limit, objective, chance


def optimized(name, seed, budget=100):
    problem = PROBLEMS[name]
    wishes = {"minimize": ("cost", problem.objective), "subject_to": [("load", "P(>0)", problem.limit)]}
    with warnings.catch_warnings(action="ignore"):
        best = uq.optimize(problem.hierarchy(), **wishes, budget=budget, seed=seed)
    excess, ratio, *truths = quality(problem, best.design)
    # Beside each error bar stands the error of the reference.
    slacks = 1e-5 * truths[0], np.sqrt(truths[1] / problem.points) / (1 if isinstance(problem, Simulator) else 3)
    covers = [
        one.interval()[0] - slack <= truth <= one.interval()[1] + slack
        for one, truth, slack in zip((best.objective, *best.constraints), truths, slacks, strict=True)
    ]
    return excess, ratio, *covers, any("constraint" in text for text in best.warnings), best.seconds


def report_optimize(pool, problems, seeds):
    print_header(
        "Problem",
        "Good",
        "Largest excess",
        "Largest chance over limit",
        "Objective covered",
        "Chance covered",
        "Warns",
        "s",
    )
    for problem in problems:
        _ = problem.optimum
        excess, ratio, *shares, seconds = np.transpose(list(pool.map(optimized, [problem.name] * len(seeds), seeds)))
        good = np.count_nonzero((excess <= 0.01) & (ratio <= 1.1))
        cells = f"{good} of {len(seeds)}", f"{excess.max():.2%}", f"{ratio.max():.2f}"
        print_row(problem.name, *cells, *(f"{own.mean():.0%}" for own in shares), f"{seconds.mean():.0f}")


def around_auto(name, seed, each):
    """COBYLA from the middle, with one seed at every design. Returns its total cost, and whether it ends well."""
    problem = PROBLEMS[name]

    @cache
    def both(*shares):
        with warnings.catch_warnings(action="ignore"):
            result = uq.Auto(problem.hierarchy(**problem.design(np.clip(shares, 0, 1)))).run(budget=each, seed=seed)
            load = result["load"].estimate(uq.Quantile(1 - problem.limit)).value
            return result["cost"].estimate(problem.objective).value, load, result["load"].std.value

    middle = (0.5,) * len(problem.ranges)
    unit, _, spread = both(*middle)
    found = optimize.minimize(
        lambda u: both(*u)[0] / unit,
        middle,
        method="COBYLA",
        bounds=[(0, 1)] * len(middle),
        constraints={"type": "ineq", "fun": lambda u: -both(*u)[1] / spread},
        options={"rhobeg": 0.25, "tol": 3e-3, "catol": 3e-3, "maxiter": 100},
    )
    excess, ratio, *_ = quality(problem, problem.design(found.x.clip(0, 1)))
    return each * both.cache_info().currsize, excess <= 0.01 and ratio <= 1.1


def report_rivals(pool, problems, seeds):
    print_header("Problem", *(f"SciPy around Auto at {each}: cost, good" for each in (15, 30)))
    for problem in problems:
        cells = []
        for each in 15, 30:
            costs, good = np.transpose(
                list(pool.map(around_auto, [problem.name] * len(seeds), seeds, [each] * len(seeds)))
            )
            cells.append(f"{np.median(costs):.0f}, {good.sum():.0f} of {len(seeds)}")
        print_row(problem.name, *cells)


def by_gemseo(name, seed):
    problem = PROBLEMS[name]
    if (found := gemseo_peer.optimized(problem, seed, each=20)) is None:
        return np.nan, np.nan
    excess, ratio, *_ = quality(problem, found[1])
    return found[0], excess <= 0.01 and ratio <= 1.1


def report_gemseo(pool, problems, seeds):
    print_header("Problem", "GEMSEO-UMDO at 20: runs, good")
    for problem in problems:
        costs, good = np.transpose(list(pool.map(by_gemseo, [problem.name] * len(seeds), seeds)))
        print_row(problem.name, f"{np.median(costs):.0f}, {good.sum():.0f} of {len(seeds)}")


PARTS = {
    "questions": report_questions,
    "differences": report_differences,
    "optimize": report_optimize,
    "rivals": report_rivals,
    "gemseo": report_gemseo,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*PARTS, []])
    parser.add_argument("--set", choices=SETS, default="held-out")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with processes(2) as workers:
        for part in options.parts or list(PARTS)[:-1]:
            PARTS[part](workers, SETS[options.set], range(options.seeds))
            print()

"""Draws the latest run of `studies.few_runs` into docs/images: the error against the cost, and the coverage."""

import json
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

from studies.few_runs import MEASURED, STATISTICS

IMAGES = Path(__file__).parents[1] / "docs" / "images"
RIVALS = {"a net": "One Sobol' net", "openturns": "OpenTURNS", "smt": "SMT"}


def errors(tables):
    """A panel for each rival, on the problems that it takes."""
    figure, panels = plt.subplots(1, len(RIVALS), figsize=(10, 3.4), sharey=True, layout="constrained")
    budgets = [goal for goal in tables if goal.isdecimal()]
    for panel, (rival, name) in zip(panels, RIVALS.items(), strict=True):
        ratio = f"mean over {rival}"
        shared = [at for at, row in enumerate(tables[budgets[0]]) if ratio in row]
        rows = {int(goal): [tables[goal][at] for at in shared] for goal in budgets}
        ours = {budget: [row["error"] for row in own] for budget, own in rows.items()}
        theirs = {budget: [row["error"] / row[ratio] for row in own] for budget, own in rows.items() if ratio in own[0]}
        for label, found, colour in ("uqflow's Auto", ours, "C0"), (name, theirs, "C1"):
            low, median, high = np.quantile(list(found.values()), [0.25, 0.5, 0.75], axis=1)
            panel.loglog(list(found), median, "o-", color=colour, label=label)
            panel.fill_between(list(found), low, high, color=colour, alpha=0.15, linewidth=0)
        panel.set(title=f"{len(shared)} problems", xlabel="budget, in runs of the truth")
        panel.set_xticks(list(rows), budgets)
        panel.minorticks_off()
        panel.legend(loc="lower left")
    panels[0].set_ylabel("error of the mean, over the output's std")
    return figure


def coverage(tables):
    figure, panel = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for statistic in STATISTICS:
        covered = [100 * (1 - np.mean([row[f"missed {statistic}"] for row in table])) for table in tables.values()]
        panel.plot(list(tables), covered, "o", label=statistic)
    panel.axhline(95, color="grey", linestyle="--", label="promised")
    panel.set(xlabel="budget, in runs of the truth", ylabel="intervals that cover or warn (%)", ylim=(90, 100.5))
    panel.legend(loc="lower right", ncols=4)
    return figure


if __name__ == "__main__":
    for chart in errors, coverage:
        chart(json.loads(MEASURED.read_text())).savefig(IMAGES / f"{chart.__name__}.png", dpi=100)

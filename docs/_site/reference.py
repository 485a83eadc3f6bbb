"""A Sphinx extension that writes a page for each public name from its docstring, and links the manual's names to it."""

import inspect
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import uqflow
import uqflow_models
from uqflow import samplers
from uqflow.comparison.plan_result import Plan
from uqflow.inference.estimate import Estimate
from uqflow.results.surrogate import Surrogate
from uqflow.sensitivity.dimension_result import EffectiveDimension
from uqflow.sensitivity.result import SobolIndices

# Users get these back from calls, and never import them.
RETURNED = [Estimate, Surrogate, SobolIndices, EffectiveDimension, Plan]
NOT_CALLED = [*RETURNED, uqflow.Result, uqflow.Comparison, uqflow.Allocation, uqflow.ModelError, uqflow.RunsNeeded]

# Only the authors of a subclass need these methods.
OVERRIDDEN = {uqflow.Estimator: ["designs"], uqflow.Statistic: ["features", "value", "gradient"]}

PUBLIC = {
    **{f"uqflow.{name}": getattr(uqflow, name) for name in uqflow.__all__},
    **{f"uqflow.samplers.{name}": getattr(samplers, name) for name in samplers.__all__ if name not in uqflow.__all__},
    **{f"{kind.__module__}.{kind.__name__}": kind for kind in RETURNED},
    **{f"uqflow_models.{name}": value for name, value in vars(uqflow_models).items() if inspect.isfunction(value)},
}
PATHS = {path.rpartition(".")[2]: path for path in PUBLIC}

# The packages whose names stand under each heading. What is left comes last.
SECTIONS = {
    "Problems": ("uqflow.problem",),
    "Sensitivity": ("uqflow.sensitivity", "uqflow.estimators.indices", "uqflow.estimators.dimension"),
    "Estimators": ("uqflow.estimators", "uqflow.study"),
    "Clients": ("uqflow.manual", "uqflow.execution"),
    "Results": ("uqflow.results", "uqflow.inference", "uqflow.surrogates", "uqflow.reporting"),
    "Statistics": ("uqflow.statistics",),
    "Comparing and planning": ("uqflow.comparison", "uqflow.allocation"),
    "Samplers": ("uqflow.samplers",),
    "Errors": ("uqflow.errors",),
    "Shipped problems": ("uqflow_models",),
    "Other": ("",),
}


def page_of(path: str, listed_members: list[str]) -> str:
    module, _, name = path.rpartition(".")
    public = PUBLIC[path]
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(public):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    lines.append(f".. autoclass:: {name}{'()' * (public in NOT_CALLED)}")
    base = next((base for base in OVERRIDDEN if public is not base and issubclass(public, base)), None)
    if base is uqflow.Estimator:
        lines += ["", "   See `Estimator` for the arguments that all estimators share."]
    for member in listed_members:
        found = None if member in OVERRIDDEN.get(base, ()) else inspect.getattr_static(public, member, None)
        if isinstance(found, property) and found.__doc__:
            lines += ["", f"   .. autoproperty:: {member}"]
        elif inspect.isfunction(found) or isinstance(found, classmethod):
            lines += ["", f"   .. automethod:: {member}"]
    return "\n".join([*lines, ""])


def index_page() -> str:
    lines = ["Classes and functions", "=====================", "", "These pages are made from the docstrings.", ""]
    left = dict(PUBLIC)
    for heading, packages in SECTIONS.items():
        paths = [path for path, public in left.items() if public.__module__.startswith(packages)]
        if paths:
            lines += [heading, "-" * len(heading), "", ".. autosummary::", "   :nosignatures:", ""]
            lines += [f"   ~{path}" for path in paths]
            lines += ["", ".. toctree::", "   :hidden:", "", *(f"   {path}" for path in paths), ""]
        left = {path: public for path, public in left.items() if path not in paths}
    return "\n".join(lines)


def write_pages(app: Sphinx) -> None:
    """The reference shows the methods that api.md lists, since the others may change."""
    api = Path(app.srcdir, "api.md").read_text(encoding="utf-8")
    listed_members = list(dict.fromkeys(re.findall(r"`\w*\.([a-z]\w*)", api)))
    pages = {"index": index_page()} | {path: page_of(path, listed_members) for path in PUBLIC}
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for file in folder.glob("*.rst"):
        if file.stem not in pages:
            file.unlink()
    for name, text in pages.items():
        file = folder / f"{name}.rst"
        if not file.exists() or file.read_text(encoding="utf-8") != text:
            file.write_text(text, encoding="utf-8")


def link_names(app: Sphinx, document: nodes.document) -> None:
    """Make a link of code such as `Auto`, `uq.compare` or `Quantile(0.95)`."""
    for code in list(document.findall(nodes.literal)):
        # A bare word in lower case may as well be an argument, as `load` often is.
        match = re.match(r"(?:uq\.|(?=[A-Z]|\w+\())(\w+)(?:$|[.(])", code.astext())
        if match and match[1] in PATHS and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=PATHS[match[1]])
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}

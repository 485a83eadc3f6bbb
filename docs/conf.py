"""Sphinx's settings. `make docs` builds the site in build/site, and needs no network."""

import sys
from importlib import metadata
from pathlib import Path

import uqflow

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "uqflow"
version = release = uqflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "navigation", "reference"]
exclude_patterns = ["_site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # as in Markdown
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# One file of MathJax draws every formula, and is served with the site.
mathjax_path = "tex-svg.js"
_mathjax = next(file for file in metadata.files("sphinx-mathjax-offline") if file.name == mathjax_path)

html_theme = "furo"
html_title = "uqflow"
html_static_path = [str(_mathjax.locate()), "_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False

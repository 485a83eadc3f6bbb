"""`uqflow models`."""

from __future__ import annotations

from argparse import Namespace

from uqflow_models import HIERARCHIES

from ...reporting.document import TextTable, as_text


def models(_: Namespace) -> None:
    rows = [[name, (build.__doc__ or "").strip().partition("\n")[0]] for name, build in HIERARCHIES.items()]
    hint = "Give one as a command's target, as in: uqflow compare darcy --tolerance 1e-3"
    print(as_text([TextTable(["name", "what it computes"], rows, labels=2), [hint]]))

"""Runs the examples, and writes their pictures and their last paragraph of output into docs/gallery.md.

python -m tests.gallery [EXAMPLE ...]    # this is `make gallery`
"""

import base64
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tests.pages import ROOT, save_small

EXAMPLES = sorted(path for path in (ROOT / "examples").iterdir() if path.suffix in (".py", ".ipynb"))
GALLERY = ROOT / "docs/gallery.md"


class Recorder(NotebookClient):
    """Also keeps the displays that later ones replace, such as the progress of a run."""

    def __init__(self, notebook, **options):
        super().__init__(notebook, **options)
        self.updates = []

    def process_message(self, message, cell, index):
        if message["msg_type"] == "update_display_data":
            self.updates.append(message["content"]["data"])
        return super().process_message(message, cell, index)


def run_notebook(path, folder):
    """The outputs of all cells, and the updates to them. The kernel is this Python's, on loopback."""
    notebook = nbformat.read(path, as_version=4)
    client = Recorder(notebook, timeout=300, resources={"metadata": {"path": str(folder)}})
    client.km = client.create_kernel_manager()
    client.km.ip = "127.0.0.1"
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])], client.updates


def run(example, folder):
    """What an example printed, and its picture."""
    if example.suffix == ".py":
        done = subprocess.run([sys.executable, example], cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
        return done.stdout, (folder / f"{example.stem}.png").read_bytes()
    outputs, _ = run_notebook(example, folder)
    pictures = [output.data["image/png"] for output in outputs if "image/png" in output.get("data", {})]
    return "".join(output.text for output in outputs if output.get("name") == "stdout"), base64.b64decode(pictures[-1])


def ending_of(printed):
    return printed.rpartition("\n\n")[2]


def shown_of(example):
    """The pattern of its picture in the gallery, and of the ending below that."""
    return rf"(?ms)(\(images/{example.stem}\.png\)\n\n```text\n)(?P<ending>.*?)(?=^```)"


def refresh(example):
    with tempfile.TemporaryDirectory() as folder:
        printed, picture = run(example, Path(folder))
    print(printed, flush=True)
    save_small(io.BytesIO(picture), ROOT / f"docs/images/{example.stem}.png")
    text = re.sub(shown_of(example), lambda old: old[1] + ending_of(printed), GALLERY.read_text("utf-8"))
    GALLERY.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for example in [Path(name).resolve() for name in sys.argv[1:]] or EXAMPLES:
        refresh(example)

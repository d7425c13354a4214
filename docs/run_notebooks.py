"""Run notebooks, and save their outputs: python docs/run_notebooks.py FOLDER NOTEBOOK...

Progress bars, warnings and timestamps are not kept, since they differ on every machine.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def with_a_palette(png: str) -> str:
    """Return a base64 PNG in 256 colours, which takes a third of the space in the repository."""
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    smaller = image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    smaller.save(file := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def tidy(notebook: nbformat.NotebookNode) -> None:
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for data in (output.get("data", {}) for output in cell.outputs):
                if "image/png" in data:
                    data["image/png"] = with_a_palette(data["image/png"])


if __name__ == "__main__":
    target, *paths = map(Path, sys.argv[1:])
    target.mkdir(parents=True, exist_ok=True)
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
        tidy(notebook)
        nbformat.write(notebook, target / path.name)
        print(f"Wrote {target / path.name}.", flush=True)

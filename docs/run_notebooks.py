"""Run notebooks, and save their outputs: python docs/run_notebooks.py FOLDER NOTEBOOK...

Progress bars, warnings and timestamps are not kept, since they differ on every machine.
"""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

target, *paths = map(Path, sys.argv[1:])
target.mkdir(parents=True, exist_ok=True)
for path in paths:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, target / path.name)
    print(f"Wrote {target / path.name}.", flush=True)

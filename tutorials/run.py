"""Run the notebooks, and with ``--save`` store their outputs, with figures as pictures."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def is_worth_keeping(output: nbformat.NotebookNode) -> bool:
    """Logs and progress bars are of no use to a reader."""
    is_widget = any("widget" in kind for kind in output.get("data", {}))
    return output.get("name") != "stderr" and not is_widget


def run(path: Path, save: bool) -> None:
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder)
    print(f"{path.name}: {time.monotonic() - start:.0f} s")
    if save:
        for cell in notebook.cells:
            if "outputs" in cell:
                cell.outputs = [output for output in cell.outputs if is_worth_keeping(output)]
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--save", action="store_true")
    given = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["PLOTLY_RENDERER"] = "png" if given.save else "json"
    os.environ["OMP_NUM_THREADS"] = "1"
    for path in given.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        run(path, given.save)


if __name__ == "__main__":
    main()

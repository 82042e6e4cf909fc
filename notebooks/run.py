"""Execute the notebooks from scratch, each in a new kernel, and store their outputs."""

import argparse
import os
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook. A cell that fails raises, and warnings go to the terminal."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=900,
        record_timing=False,
        coalesce_streams=True,
        store_widget_state=False,
        resources={"metadata": {"path": str(HERE)}},
    ).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":  # It would store the paths of one machine.
                print(output.text, end="")
                cell.outputs.remove(output)
    return notebook


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="beginnings of file names, such as 2; default all")
    parser.add_argument("--quick", action="store_true", help="reduce the sizes and store nothing")
    arguments = parser.parse_args()
    paths = sorted(HERE.glob("*.ipynb"))
    for name in arguments.names:
        if not any(path.name.startswith(name) for path in paths):
            parser.error(f"no notebook begins with {name!r}: {[path.name for path in paths]}")
    os.environ["DGIBBS_QUICK"] = "1" if arguments.quick else ""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for path in paths:
        if path.name.startswith(tuple(arguments.names) or ""):
            began = time.monotonic()
            notebook = execute(path)
            if not arguments.quick:
                nbformat.write(notebook, path)
            print(f"{path.name}: {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()

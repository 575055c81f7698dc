"""The edit loop for notebooks.

python tools/notebook.py open NOTEBOOK ...   write each as a script under _edit/
python tools/notebook.py save NOTEBOOK ...   read the scripts back, export, and run
python tools/notebook.py run NOTEBOOK ...    run at full size and store the outputs
python tools/notebook.py export              write the package from the notebooks

A script under _edit/ that has no notebook yet gets one when it is saved.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import jupytext
from jupytext.combine import combine_inputs_with_outputs

ROOT = Path(__file__).parents[1]
KERNEL = {"display_name": "python3", "language": "python", "name": "python3"}
COMPILING = "causal_notebooks: compiling"


def tool(name: str, *arguments: object) -> None:
    command = [str(Path(sys.executable).with_name(name)), *map(str, arguments)]
    environment = os.environ | {"CAUSAL_NOTEBOOKS_FULL": "1", "PYTHONPATH": str(ROOT)}
    subprocess.run(command, check=True, cwd=ROOT, env=environment)


def script_of(notebook: Path) -> Path:
    return ROOT / "_edit" / notebook.relative_to(ROOT / "nbs").with_suffix(".py")


def open_as_script(notebook: Path) -> None:
    content = jupytext.read(notebook)
    content.metadata = {"jupytext": {"notebook_metadata_filter": "-all"}}
    script_of(notebook).parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(content, script_of(notebook), fmt="py:percent")


def read_back(notebook: Path) -> None:
    content = jupytext.read(script_of(notebook), fmt="py:percent")
    if notebook.exists():  # Unchanged cells keep their ids, which the exported module quotes.
        content = combine_inputs_with_outputs(content, jupytext.read(notebook))
    content.metadata = {"kernelspec": KERNEL}
    notebook.parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(content, notebook)


def export() -> None:
    "Export, and give unchanged modules their old dates, by which numba's cache knows them."
    modules = (ROOT / "causal_notebooks").rglob("*.py")
    before = {path: (path.read_bytes(), path.stat()) for path in modules}
    tool("nbdev-export")
    for path, (content, status) in before.items():
        if path.exists() and path.read_bytes() == content:
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def run(notebook: Path) -> None:
    "Store fresh outputs, without the notice that numba is compiling."
    tool("nbdev-test", "--save", "--cell-timeout", 0, notebook)
    content = json.loads(notebook.read_text(encoding="utf-8"))
    for cell in content["cells"]:
        if "outputs" in cell:
            shown = [(each, "".join(each.get("text", ""))) for each in cell["outputs"]]
            cell["outputs"] = [each for each, text in shown if not text.startswith(COMPILING)]
    notebook.write_text(json.dumps(content), encoding="utf-8")
    tool("nbdev-clean", "--fname", notebook)


def main(action: str, *paths: str) -> None:
    notebooks = [Path(path).resolve() for path in paths]
    if action == "open":
        for notebook in notebooks:
            open_as_script(notebook)
        return
    if action == "save":
        for notebook in notebooks:
            read_back(notebook)
        tool("ruff", "format", "--quiet", *notebooks)
    if action in ("save", "export"):
        export()
    for notebook in notebooks:
        run(notebook)


if __name__ == "__main__":
    if sys.argv[1:] != ["export"] and (
        len(sys.argv) < 3 or sys.argv[1] not in ("open", "save", "run")
    ):
        sys.exit(__doc__)
    main(*sys.argv[1:])

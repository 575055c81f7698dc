"""Write the lecturer's kit to _course/: students/ to hand out, and teachers/ to keep."""

import ast
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pages
from pages import ROOT, Cell
from slides import SYLLABUS, write_decks

PLANS = "course/teaching.ipynb"
INSTRUCTIONS = """# Start here

With Python 3.11 or later, in this folder:

```sh
python -m venv .venv
source .venv/bin/activate        # on Windows: .venv\\Scripts\\activate
pip install -r requirements.txt
jupyter lab course/syllabus.ipynb
```

The syllabus links to each week's lessons and problem set. Run a notebook from its top. After the
install, nothing needs the network.

For a week's slides, open `slides/week1.html` and so on in a browser. The arrow keys turn them, and
F fills the screen.
"""


def with_sliders(cell: Cell) -> Cell:
    "Turn a call marked `slider: name=(low, high, step)` into one that ipywidgets repeats."
    call = ast.parse(cell["source"]).body[0].value
    arguments = {keyword.arg: keyword for keyword in call.keywords}
    ranges = dict(part.strip().split("=") for part in cell["marks"]["slider"].split(";"))
    lines = []
    for name, limits in ranges.items():
        numbers = start, low, high, step = (
            ast.literal_eval(arguments[name].value),
            *ast.literal_eval(limits),
        )
        if not low <= start <= high:
            raise ValueError(f"The slider for {name} does not reach {start}: {cell['source']}")
        kind = "IntSlider" if all(isinstance(n, int) for n in numbers) else "FloatSlider"
        digits = ', readout_format=".3g"' if kind == "FloatSlider" else ""
        lines.append(
            f"    {name}=ipywidgets.{kind}(\n        {start}, min={low}, max={high}, step={step}"
            f'{digits}, continuous_update=False,\n        style={{"description_width": "initial"}},'
            "\n    ),\n"
        )
        arguments[name].value = ast.Name(name)
    return pages.code(
        f"import ipywidgets\n\n\n@ipywidgets.interact(\n{''.join(lines)})\n"
        f"def explore({', '.join(ranges)}):\n    {ast.unparse(call)}"
    )


def as_imports(page: str, cell: Cell) -> Cell:
    "A practical page defines its public call. The student imports that call instead."
    module = "causal_notebooks." + page.removesuffix(".ipynb").replace("/", ".")
    nodes = ast.parse(cell["source"]).body
    lines = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    if names := pages.defined_names(cell["source"]):
        lines.append(f"from {module} import {', '.join(names)}")
    return pages.code("\n".join(lines))


def students_copy(page: str, cells: list[Cell], handed_out: list[str]) -> list[Cell]:
    cells = [with_sliders(cell) if "slider" in cell["marks"] else cell for cell in cells]
    cells = [as_imports(page, c) if pages.is_folded_source(c) else c for c in pages.shown(cells)]
    return pages.readers_copy(page, cells, handed_out)


def teachers_copy(page: str, cells: list[Cell], sets: list[str]) -> list[Cell]:
    "A set with each solution in place of its blank, and with its outputs and rubrics."
    blank = [after["cell_type"] == "code" and pages.is_solution(after) for after in cells[1:]]
    worked = [cell for cell, is_blank in zip(cells, [*blank, False]) if not is_blank]
    worked = [cell | {"source": cell["source"].replace("*Your answer:*", "")} for cell in worked]
    return pages.readers_copy(page, worked, sets, answers=True)


def build_wheel(folder: Path) -> str:
    "The package itself, so that the class runs the version that the notebooks were made with."
    with tempfile.TemporaryDirectory() as source:
        for name in ("pyproject.toml", "settings.ini", "setup.py", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, source)
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "causal_notebooks", Path(source, "causal_notebooks"), ignore=skip)
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--no-index", "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl")).name


def main(folder: Path) -> None:
    every, students, teachers = pages.all_pages(), folder / "students", folder / "teachers"
    for old in (students, teachers):
        shutil.rmtree(old, ignore_errors=True)
    assigned = pages.linked(SYLLABUS, "\n".join(cell["source"] for cell in every[SYLLABUS]))
    handed_out = sorted({SYLLABUS, *assigned} - {PLANS})
    for page in handed_out:
        pages.write(students_copy(page, every[page], handed_out), students / page)

    kept = [page for page in every if page.startswith("course/") and page != SYLLABUS]
    for page in kept:
        pages.write(teachers_copy(page, every[page], kept), teachers / Path(page).name)

    write_decks(students / "slides", every)
    (students / "README.md").write_text(INSTRUCTIONS)
    (students / "requirements.txt").write_text(
        f"./{build_wheel(students)}\nipywidgets\njupyterlab\n"
    )
    print(f"Hand out {students}. The solutions, rubrics and class plans are in {teachers}.")


if __name__ == "__main__":
    main(ROOT / "_course")

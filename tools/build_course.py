"""Write the lecturer's kit to _course/: students/ to hand out, and teachers/ to keep."""

import posixpath
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pages
from pages import ROOT, Address, Cell, Pages
from slides import SYLLABUS, decks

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
install, nothing needs the network. Plotting code starts closed: click it to read it.

`reading/` holds the other pages that those link to, with their outputs, to be read and not run.

For a week's slides, open `slides/week1.html` and so on in a browser, outside Jupyter. The arrow
keys turn them, F fills the screen, and S opens the lecturer's notes.
"""


def teachers_copy(page: str, cells: list[Cell], address: Address) -> list[Cell]:
    "A set with each solution in place of its blank, and with its outputs and rubrics."
    blank = [after["cell_type"] == "code" and pages.is_solution(after) for after in cells[1:]]
    worked = [cell for cell, is_blank in zip(cells, [*blank, False]) if not is_blank]
    worked = [cell | {"source": cell["source"].replace("*Your answer:*", "")} for cell in worked]
    return pages.readers_copy(page, worked, address, outputs=True, answers=True)


def links_from(page: str, every: Pages) -> set[str]:
    "The pages that this one links to, in its prose or in an output that the kit shows as prose."
    cells = pages.shown(every[page])
    cells = [
        pages.outputs_as_markdown(c) if c["marks"].get("echo") == "false" else c for c in cells
    ]
    text = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    targets = set(pages.linked(page, text))
    if missing := sorted(targets - every.keys()):
        raise ValueError(f"nbs/{page} links to nbs/{missing[0]}, which does not exist.")
    return targets


def reachable(start: set[str], every: Pages) -> set[str]:
    "Every page that a reader can get to from these by following links."
    found, waiting = set(start), list(start)
    while waiting:
        new = links_from(waiting.pop(), every) - found
        found |= new
        waiting += new
    return found


def addresses(source: str, places: dict[str, str], every: Pages) -> Address:
    "How the file at `source` in the kit links to each page, given each page's place."

    def address(page: str, anchor: str) -> str:
        path = posixpath.relpath(places[page], posixpath.dirname(source))
        return path + pages.jupyter_anchor(every[page], anchor) * path.endswith(".ipynb")

    return address


def build_wheel(folder: Path) -> str:
    "The package itself, so that the class runs the version that the notebooks were made with."
    with tempfile.TemporaryDirectory() as source:
        for name in ("pyproject.toml", "settings.ini", "setup.py", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, source)
        shutil.copytree(ROOT / "LICENSES", Path(source, "LICENSES"))
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "causal_notebooks", Path(source, "causal_notebooks"), ignore=skip)
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--no-index", "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl")).name


def copy_decks(site: Path, folder: Path) -> None:
    "The decks that Quarto rendered, with their libraries, and without their links to the site."
    shutil.copytree(site / "slides", folder)
    for library in ("site_libs", "katex"):
        if (site / library).exists():
            shutil.copytree(site / library, folder / library)
    for deck in folder.glob("*.html"):
        text = re.sub(r'"\.\./(site_libs|katex)/', r'"\1/', deck.read_text(encoding="utf-8"))
        text = re.sub(r'<a [^>]*class="to-site".*?</a>', "", text)
        deck.write_text(re.sub(r'<a href="\.\./[^>]*>(.*?)</a>', r"\1", text), encoding="utf-8")


def main(folder: Path, every: Pages, site: Path) -> None:
    students, teachers = folder / "students", folder / "teachers"
    for old in (students, teachers):
        shutil.rmtree(old, ignore_errors=True)
    # The class plans stay with the teacher, and so does the syllabus's pointer to them.
    syllabus = [c for c in every[SYLLABUS] if PLANS not in pages.linked(SYLLABUS, c["source"])]
    every = every | {SYLLABUS: syllabus}
    slides = {page: f"students/{file}" for page, file in decks(every).items()}
    assigned = ({SYLLABUS} | links_from(SYLLABUS, every)) - slides.keys()
    kept = {page for page in every if posixpath.dirname(page) == "course"} - {SYLLABUS}
    reading = reachable(assigned | kept | slides.keys(), every) - assigned - kept - slides.keys()

    places = {page: f"students/{page}" for page in assigned} | slides
    places |= {page: f"students/reading/{page}" for page in reading}
    for page in assigned:
        copy = pages.students_copy(page, every[page], addresses(places[page], places, every))
        pages.write(copy, folder / places[page])
    for page in reading:
        address = addresses(places[page], places, every)
        pages.write(
            pages.readers_copy(page, every[page], address, outputs=True), folder / places[page]
        )
    copy_decks(site, students / "slides")

    places |= {page: f"teachers/{posixpath.basename(page)}" for page in kept}
    for page in kept:
        copy = teachers_copy(page, every[page], addresses(places[page], places, every))
        pages.write(copy, folder / places[page])

    (students / "README.md").write_text(INSTRUCTIONS)
    (students / "requirements.txt").write_text(f"./{build_wheel(students)}[jupyter]\n")


if __name__ == "__main__":
    main(ROOT / "_course", pages.all_pages(), ROOT / "_proc" / "_docs")
    print("Hand out _course/students. The solutions and class plans are in _course/teachers.")

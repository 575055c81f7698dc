"""What Quarto runs in _proc/, before and after it renders the site.

Before, it lays out the pages, the decks, the book and the reference. After, it adds the downloads
and orders the search. `python tools/build_site.py` alone does the first, from anywhere.
"""

import html
import importlib.util
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
if not importlib.util.find_spec("nbdev") and (OURS := ROOT / ".venv/bin/python").exists():
    os.execv(OURS, [OURS, *sys.argv])  # Quarto starts the first Python on the path.

import book  # noqa: E402
import build_course  # noqa: E402
import pages  # noqa: E402
import slides  # noqa: E402
from pages import Cell, Pages  # noqa: E402

STAGED = ROOT / "_proc"
KATEX = "katex-0.16.11"
TEXTBOOKS = [f"{path.parent.name}.textbook" for path in sorted(ROOT.glob("nbs/*/textbook.ipynb"))]
MODULES = ["datasets", "designs", "grading", *TEXTBOOKS]
MADE_BY_US = ("Result", "Design", "Plan", "DetectableEffect")  # No user calls these classes.
BIBLIOGRAPHIES = ("References", "Further reading", "Whom to cite")
WIDGET_SCRIPTS = re.compile(
    r"<script (src=\"https://[^>]*/(jquery|requirejs)@[^>]*>|[^>]*>define\('jquery'.*?)</script>"
)
# A word that many pages use, and the page that someone who searches for it should read first.
SEARCH_TERMS = {
    "Install": "guides/start",
    "Missing data": "guides/missing",
    "Attrition": "guides/missing",
    "Survival": "guides/survival",
    "Censoring": "guides/survival",
    "Fixed effects": "guides/clusters_and_weights",
    "Power": "experiments/estimator",
    "Instrument": "experiments/estimator",
    "Warning": "guides/warnings",
    "Caliper": "matching/workflow",
    "Balance": "matching/workflow",
    "Cluster": "guides/clusters_and_weights",
    "Strata": "guides/clusters_and_weights",
    "Survey weights": "guides/clusters_and_weights",
    "Lipschitz": "guides/constant",
    "Bootstrap": "foundations/bootstrap",
    "Overlap": "foundations/outcomes",
    "Propensity score": "foundations/weighting",
    "Matching on the propensity score": "matching/textbook",
    "Matching": "matching/textbook",
    "Collider": "foundations/covariates",
    "Mediator": "foundations/covariates",
    "Backdoor": "foundations/covariates",
    "Causal graph": "foundations/covariates",
    "Doubly robust": "foundations/robustness",
    "Robustness value": "foundations/confounding",
    "Sensitivity analysis": "foundations/confounding",
    "Slides": "course/syllabus",
    "Targeting": "vcate/targeting",
    "Stata": "guides/stata_and_r",
}


def link_to_reference(text: str, page: str) -> str:
    "Link `cn.name` and `causal_notebooks.module` to their reference pages, outside code and links."
    from causal_notebooks import __all__ as public

    def link(found: re.Match[str]) -> str:
        name = "command_line" if found[1] else found[2]
        if name not in ("command_line", *public, *MODULES):
            return found[0]
        return f"[{found[0]}]({'../' * page.count('/')}reference/{name}.qmd)"

    skipped = r"(?s:```.*?```)|^#.*|^:::.*|\[[^\]\n]*\]\("
    names = r"`(causal-notebooks)`|`(?:cn|causal_notebooks)\.([\w.]+)`"
    return re.sub(f"{skipped}|{names}", link, text, flags=re.M)


def site_cells(page: str, cell: Cell) -> list[Cell]:
    "A cell as the site shows it. Source, plotting code and a marked output are folded."
    if cell["cell_type"] != "code":
        text = slides.spaced(cell["source"]) if "/lectures/" in page else cell["source"]
        text = text if page == "index.ipynb" else link_to_reference(text, page)
        return [cell | {"source": pages.with_details(text)}]
    options = {name: pages.mark(cell, name) for name in ("label", "echo", "fig-alt")}
    options["fig-cap"] = pages.caption(cell)
    if pages.is_folded_source(cell):
        names = pages.defined_names(cell["source"])
        main = [name for name in names if name[0] != "_" and not name.isupper()] or names
        label = f"Source of {', '.join(main)}" if main else "Imports and other source"
        options |= {"code-fold": "true", "code-summary": label}
    elif pages.is_folded(cell):
        label = pages.mark(cell, "code-summary") or ("Plotting code" if options["fig-cap"] else "")
        options |= {"code-fold": "true", "code-summary": label}
    if page.startswith("course/") and re.search(r"^check\(", cell["source"], re.M):
        cell = cell | {"outputs": []}
    if not (summary := pages.mark(cell, "output-fold")):
        return [pages.with_options(cell, options)]
    return [
        pages.with_options(cell | {"outputs": []}, options | {"label": ""}),
        pages.markdown(f'<details class="output-fold"><summary>{html.escape(summary)}</summary>'),
        pages.with_options(cell, options | {"echo": "false"}),
        pages.markdown("</details>"),
    ]


def page_links(page: str, repository: str) -> str:
    "The line under a page's title. With a repository, it also leads there and to Colab."
    up = "../" * page.count("/")
    links = [f'<a data-notebook="{up}notebooks/{page}">Download this notebook</a>']
    links.append(f"[How to run it]({up}guides/start.ipynb#run-the-lessons)")
    if "/lectures/" in page:
        links = [f"[Show the slides]({up}slides/{Path(page).stem}.qmd){{.btn .btn-primary}}"]
    elif repository:
        colab = repository.replace("github.com", "colab.research.google.com/github")
        links.append(f'<a href="{repository}/blob/main/nbs/{page}">Source</a>')
        links.append(f'<a href="{colab}/blob/main/nbs/{page}">Open in Colab</a>')
    return "::: {.download}\n" + " · ".join(links) + "\n:::"


def site_page(page: str, cells: list[Cell]) -> list[Cell]:
    name, description, rest = pages.title(cells)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    repository = project.get("urls", {}).get("Repository", "").rstrip("/")
    opening = [pages.front_matter({"title": name, "description": description})]
    opening.append(pages.markdown(page_links(page, repository)))
    shown = pages.shown([pages.markdown(rest), *cells[1:]])
    return opening + [part for cell in shown for part in site_cells(page, cell)]


def write_reference() -> None:
    "quartodoc's page for each public name and module, and the command line's help."
    from quartodoc import Builder, MdRenderer

    import causal_notebooks as cn
    from causal_notebooks.app.cli import _parser

    class Renderer(MdRenderer):
        style = "ours"

        def signature(self, el: object, *args: object, **options: object) -> str:
            return "" if el.name.endswith(MADE_BY_US) else super().signature(el, *args, **options)

    for name in MODULES:
        importlib.import_module(f"{cn.__name__}.{name}")
    names = [name for name in cn.__all__ if not inspect.ismodule(getattr(cn, name))]
    results = [name for name in names if name.endswith(MADE_BY_US)]
    contents = [
        {"name": name, "include_inherited": name in results, "include_attributes": name in results}
        for name in names
    ]
    sections = [{"title": "Reference", "contents": [*contents, *MODULES]}]
    renderer = Renderer(table_style="description-list")
    folder = STAGED / "reference"
    builder = Builder(cn.__name__, sections, dir=str(folder), dynamic=True, renderer=renderer)
    builder.out_inventory = str(STAGED / "objects.json")
    builder.build()
    (folder / "index.qmd").unlink()
    parsers = _parser()._subparsers._group_actions[0].choices
    helps = [f"## `{c}`\n\n```text\n{parsers[c].format_help()}```" for c in parsers]
    pages.save("\n\n".join(["# causal-notebooks", *helps]), folder / "command_line.qmd")


def fetch_katex() -> None:
    "Put KaTeX beside the pages, so that none of them asks another host for anything."
    tarball = ROOT / "build" / f"{KATEX}.tgz"
    package = KATEX.replace("-", "@")
    tarball.parent.mkdir(exist_ok=True)
    if not tarball.exists() and (npm := shutil.which("npm")):
        subprocess.run([npm, "pack", package], cwd=tarball.parent, capture_output=True)
    if not tarball.exists():
        sys.exit(f"Install Node.js, or put the file from `npm pack {package}` in build/.")
    with tarfile.open(tarball) as archive:
        for member in archive:
            if found := re.fullmatch(
                r"package/(?:dist/)?(LICENSE|katex.min.\w+|fonts/[\w-]+\.\w+)", member.name
            ):
                (STAGED / "katex" / found[1]).parent.mkdir(parents=True, exist_ok=True)
                (STAGED / "katex" / found[1]).write_bytes(archive.extractfile(member).read())


def before(every: Pages) -> None:
    staged = [page for page in every if (STAGED / page).exists()]
    for page in staged:
        pages.write(site_page(page, every[page]), STAGED / page)
    if len(staged) < len(every):  # nbdev-readme stages the home page alone.
        return
    for week in slides.weeks(every[slides.SYLLABUS]):
        pages.save(slides.deck(week, every), STAGED / f"slides/week{week}.qmd")
    pages.write(book.book(every), STAGED / "book.ipynb")
    if not (STAGED / "reference/command_line.qmd").exists():
        write_reference()
    if not (STAGED / "katex").exists():
        fetch_katex()


def rank_search(entries: list[dict[str, str]], every: Pages) -> list[dict[str, str]]:
    """Put the pages for users first.

    Titles and headings count most, so machinery and lectures get neither. A short text outranks a
    long one, so a list of references would beat the lesson that cites them, and is left out.
    """
    internal = {page.replace(".ipynb", ".html") for page in pages.section("Inside the package")}
    ranked = []
    for term, page in SEARCH_TERMS.items():
        name, description, _ = pages.title(every[f"{page}.ipynb"])
        first = {"objectID": term, "href": f"{page}.html", "title": name, "section": term}
        ranked.append(first | {"text": f"{term}. {description}"})
    for entry in (entry for entry in entries if entry["section"] not in BIBLIOGRAPHIES):
        page = entry["href"].partition("#")[0]
        if sum(map(str.isdigit, entry["text"])) > len(entry["text"]) / 10:  # Mostly tables.
            entry["text"] = " ".join(re.findall(r"(?m)^[A-Z].{60,}\.$", entry["text"]))
        if page in internal or "/lectures/" in page:
            text = ". ".join(filter(None, [entry["title"], entry["section"], entry["text"]]))
            title = "Inside the package" if page in internal else "Lectures"
            ranked.append(entry | {"title": title, "section": "", "text": text})
        elif entry["objectID"] not in SEARCH_TERMS:
            ranked.append(entry)
    return ranked


def after(every: Pages, site: Path) -> None:
    internal = pages.section("Inside the package")
    for page, cells in every.items():
        path = site / page.replace(".ipynb", ".html")
        if path.exists() and "/lectures/" not in page:
            copy = pages.readers_copy if page in internal else pages.students_copy
            pages.write(copy(page, cells), site / "notebooks" / page)
            # Quarto would have turned a link to a notebook into one to its page.
            pages.save(path.read_text("utf-8").replace("data-notebook=", "download href="), path)
    for path in site.rglob("*.html"):  # Quarto takes any HTML output for a widget that needs these.
        pages.save(WIDGET_SCRIPTS.sub("", path.read_text("utf-8")), path)
    if not os.environ.get("QUARTO_PROJECT_RENDER_ALL"):
        return
    entries = json.loads((site / "search.json").read_text(encoding="utf-8"))
    pages.save(json.dumps(rank_search(entries, every)), site / "search.json")
    with tempfile.TemporaryDirectory() as folder:
        build_course.main(Path(folder), every, site)
        shutil.make_archive(str(site / "downloads/students"), "zip", folder, "students")
        shutil.copy(next(Path(folder, "students").glob("*.whl")), site / "downloads")


if __name__ == "__main__":
    if sys.argv[1:] == ["after"]:
        after(pages.all_pages(), Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"]).resolve())
    else:
        before(pages.all_pages())

"""Read a page's marks, and make the copy of it that a reader runs in Jupyter."""

import ast
import copy
import json
import posixpath
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
PAGE_LINK = re.compile(r"\[((?:[^\[\]]|\[[^\]]*\])*)\]\(([\w./-]+\.ipynb)(#[^)]*)?\)")
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}

# A cell as the file holds it, with its source as one string and its directives under "marks".
Cell = dict[str, Any]


def markdown(source: str) -> Cell:
    return {"cell_type": "markdown", "source": source, "marks": {}}


def code(source: str, outputs: list[dict[str, Any]] | None = None) -> Cell:
    return {"cell_type": "code", "source": source, "marks": {}, "outputs": outputs or []}


def read(path: Path) -> list[Cell]:
    "A notebook's cells. A directive that is repeated keeps a line for each value."
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    for cell in cells:
        source, marks = "".join(cell["source"]), {}
        while cell["cell_type"] == "code" and source.startswith("#|"):
            line, _, source = source.partition("\n")
            name, value = re.match(r"#\|\s*([\w-]+):?\s*(.*)", line).groups()
            marks[name] = f"{marks[name]}\n{value}" if name in marks else value
        cell.update(source=source.strip("\n"), marks=marks)
    return cells


def write(cells: list[Cell], path: Path) -> None:
    stored = []
    for number, cell in enumerate(cells):
        kept = {k: cell[k] for k in ("cell_type", "source", "outputs", "attachments") if k in cell}
        count = {"execution_count": None} if cell["cell_type"] == "code" else {}
        stored.append({"id": f"cell-{number}", "metadata": {}, **kept, **count})
    whole = {"cells": stored, "metadata": {"kernelspec": KERNEL}, "nbformat": 4}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(whole | {"nbformat_minor": 5}, indent=1), encoding="utf-8")


def all_pages() -> dict[str, list[Cell]]:
    "Every notebook, by its path under nbs/."
    paths = sorted(p for p in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts)
    return {path.relative_to(ROOT / "nbs").as_posix(): read(path) for path in paths}


def title(cells: list[Cell]) -> tuple[str, str, str]:
    "The page's title, the line that describes it, and whatever else its first cell holds."
    name, quoted, rest = re.match(r"# (.*)\n*((?:>.*\n?)*)((?s:.*))", cells[0]["source"]).groups()
    return name, " ".join(line.lstrip("> ") for line in quoted.splitlines()), rest.strip()


def shown(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell["source"] and "hide" not in cell["marks"]]


def is_folded_source(cell: Cell) -> bool:
    return bool({"export", "exporti"} & cell["marks"].keys())


def is_solution(cell: Cell) -> bool:
    "Whether a cell of a problem set is kept from the student."
    folded = cell["source"].startswith('::: {.callout-tip collapse="true"')
    return folded or cell["marks"].get("code-summary") == "Solution"


def defined_names(source: str) -> list[str]:
    names = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            parts = [part for t in targets for part in getattr(t, "elts", [t])]
            names += [part.id for part in parts if isinstance(part, ast.Name)]
    return names


def link_target(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def linked(page: str, text: str) -> list[str]:
    "The pages that some text of `page` links to."
    return [link_target(page, link[2]) for link in PAGE_LINK.finditer(text)]


def without_dead_links(text: str, page: str, present: Collection[str]) -> str:
    "A link to a page that is not in `present` becomes its words."

    def keep(link: re.Match[str]) -> str:
        return f"[{link[1]}]({link[2]})" if link_target(page, link[2]) in present else link[1]

    return PAGE_LINK.sub(keep, text)


def without_callouts(text: str, fold: bool = True) -> str:
    "Jupyter has no callouts. A folded one becomes a details element, and another a bold title."

    def heading(attributes: str) -> str:
        named = re.search(r'title="([^"]*)"', attributes)
        return named[1] if named else ""

    def details(block: re.Match[str]) -> str:
        summary = f"<summary>{heading(block[1]) or 'More'}</summary>"
        return f"<details>{summary}\n\n{block[2].strip()}\n\n</details>"

    if fold:
        pattern = r'^:::+ *(\{[^\n]*collapse="true"[^\n]*)\n(.*?)^:::+ *$'
        text = re.sub(pattern, details, text, flags=re.M | re.S)
    text = re.sub(r"^:::.*", lambda m: heading(m[0]) and f"**{heading(m[0])}**\n", text, flags=re.M)
    return text.strip()


def outputs_as_markdown(cell: Cell) -> Cell:
    "What a cell shows, for a cell whose code the page does not show."
    blocks, attachments = [], {}
    for output in cell["outputs"]:
        data = output.get("data") or {"text/plain": output["text"]}
        if "image/png" in data:
            name = f"figure{len(attachments)}.png"
            attachments[name] = {"image/png": data["image/png"]}
            blocks.append(f"![{cell['marks'].get('fig-alt', '')}](attachment:{name})")
        elif rich := data.get("text/markdown") or data.get("text/html"):
            blocks.append("".join(rich))
        else:
            blocks.append(f"```\n{''.join(data['text/plain']).rstrip()}\n```")
    return markdown("\n\n".join(blocks)) | {"attachments": attachments}


def readers_copy(
    page: str, cells: list[Cell], present: Collection[str] = (), answers: bool = False
) -> list[Cell]:
    """The page's visible cells, with no directives and no outputs, ready to run in order.

    A problem set loses its solutions, unless `answers` asks for the teacher's copy.
    """
    kept = []
    for cell in copy.deepcopy(shown(cells)):
        if page.startswith("course/") and is_solution(cell) and not answers:
            continue
        if cell["marks"].get("echo") == "false":
            cell = outputs_as_markdown(cell)
        elif cell["marks"].get("eval") == "false":
            cell = markdown(f"```python\n{cell['source']}\n```")
        if cell["cell_type"] == "markdown":
            text = without_callouts(cell["source"], fold=not answers)
            cell["source"] = without_dead_links(text, page, present)
        elif not answers:
            cell["outputs"] = []
        kept.append(cell)
    return [cell for cell in kept if cell["source"]]

"""Read a page's marks, and make the copy of it that a reader runs in Jupyter."""

import ast
import copy
import json
import posixpath
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

ROOT = Path(__file__).parents[1]
PAGE_LINK = re.compile(r"\[((?:[^\[\]]|\[[^\]]*\])*)\]\(([\w./-]+\.ipynb|(?=#))(#[^)]*)?\)")
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}

# A cell as the file holds it, with its source as one string and its directives under "marks".
Cell = dict[str, Any]
Pages = dict[str, list[Cell]]
# Given a link's page and its anchor, the address that a copy should use, or None for no link.
Address = Callable[[str, str], str | None]
# A figure drawn by hand in at least this many lines is folded. A call of `plot` stays in view.
FOLDED_PLOT_LINES = 4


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
        metadata = {"jupyter": {"source_hidden": True}} if cell.get("folded") else {}
        stored.append({"id": f"cell-{number}", "metadata": metadata, **kept, **count})
    whole = {"cells": stored, "metadata": {"kernelspec": KERNEL}, "nbformat": 4}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(whole | {"nbformat_minor": 5}, indent=1), encoding="utf-8")


def all_pages() -> Pages:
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


def is_picture(output: dict[str, Any]) -> bool:
    return any(kind.startswith("image/") for kind in output.get("data", {}))


def has_figure(cell: Cell) -> bool:
    return any(map(is_picture, cell.get("outputs", [])))


def is_folded(cell: Cell) -> bool:
    "Whether a cell's code starts closed: by its own mark, or because it only draws."
    if "code-fold" in cell["marks"]:
        return cell["marks"]["code-fold"] == "true"
    by_hand = re.search(r"\b(plt|ax)\.", cell["source"]) is not None
    return has_figure(cell) and by_hand and len(cell["source"].splitlines()) >= FOLDED_PLOT_LINES


def mark(cell: Cell, name: str) -> str:
    "A directive's text, without the quotes that YAML may need around it."
    value = cell["marks"].get(name, "")
    return value[1:-1] if re.fullmatch(r'"([^"\\]|\\.)*"', value) else value


def caption(cell: Cell) -> str:
    "A figure with no caption of its own is captioned by its description."
    return mark(cell, "fig-cap" if "fig-cap" in cell["marks"] else "fig-alt")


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
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link)) if link else page


def linked(page: str, text: str) -> list[str]:
    "The pages that some text of `page` links to."
    return [link_target(page, link[2]) for link in PAGE_LINK.finditer(text)]


def relinked(text: str, page: str, address: Address | None) -> str:
    "Point each link to a page at its address. A link that has none becomes its words."

    def point(link: re.Match[str]) -> str:
        target = address and address(link_target(page, link[2]), link[3] or "")
        return f"[{link[1]}]({target})" if target else link[1]

    return PAGE_LINK.sub(point, text)


def jupyter_anchor(cells: list[Cell], anchor: str) -> str:
    "The site's anchor for a heading is in lower case. Jupyter's is the heading's own words."

    def letters(text: str) -> str:
        return re.sub(r"^[^a-z]+|[^a-z0-9]", "", text.lower())

    text = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    for words, own in re.findall(r"^#+ (.*?)(?: \{(#[\w-]+).*\})?$", text, re.M):
        if anchor and letters(anchor) == letters(own or words):
            return "#" + quote(words.replace("`", "").replace(" ", "-"), safe="?,:'")
    return ""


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
    if summary := mark(cell, "output-fold"):
        blocks = [f"<details><summary>{summary}</summary>", *blocks, "</details>"]
    return markdown("\n\n".join(blocks)) | {"attachments": attachments}


def readers_copy(
    page: str,
    cells: list[Cell],
    address: Address | None = None,
    outputs: bool = False,
    answers: bool = False,
) -> list[Cell]:
    """The page's visible cells, with no directives, ready to run in order.

    A problem set loses its solutions, unless `answers` asks for the teacher's copy.
    """
    kept = []
    for cell in copy.deepcopy(shown(cells)):
        solution = page.startswith("course/") and is_solution(cell)
        if solution and not answers:
            continue
        legend = mark(cell, "fig-cap")
        if cell["marks"].get("echo") == "false":
            cell = outputs_as_markdown(cell)
        elif cell["marks"].get("eval") == "false":
            cell = markdown(f"```python\n{cell['source']}\n```")
        if cell["cell_type"] == "markdown":
            text = without_callouts(cell["source"], fold=not answers)
            text = re.sub(r"(?m)^(#+ .*?) \{[#.].*\}$", r"\1", text)  # Jupyter would show these.
            cell["source"] = relinked(text, page, address)
        else:
            cell["folded"] = is_folded(cell) and not solution
            cell["outputs"] = cell["outputs"] if outputs else []
        kept += [cell, markdown(legend and f"**Figure.** {legend}")]
    return [cell for cell in kept if cell["source"]]

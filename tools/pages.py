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

import yaml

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
        kept = {k: cell[k] for k in ("cell_type", "outputs", "attachments") if k in cell}
        kept["source"] = cell["source"].splitlines(keepends=True)  # Quarto needs a list of lines.
        count = {"execution_count": None} if cell["cell_type"] == "code" else {}
        metadata = {"jupyter": {"source_hidden": True}} if cell.get("folded") else {}
        stored.append({"id": f"cell-{number}", "metadata": metadata, **kept, **count})
    whole = {"cells": stored, "metadata": {"kernelspec": KERNEL}, "nbformat": 4}
    save(json.dumps(whole | {"nbformat_minor": 5}, indent=1), path)


def save(text: str, path: Path) -> None:
    "Write a file, unless it would not change. A preview renders whatever has been touched."
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.write_text(text, encoding="utf-8")


def section(name: str) -> list[str]:
    "The pages in a section of the sidebar, at any depth."
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]["contents"]
    [found] = [each for each in sidebar if isinstance(each, dict) and each["section"] == name]
    return re.findall(r"[\w/]+\.ipynb", str(found))


def with_options(cell: Cell, options: dict[str, str]) -> Cell:
    "The cell with these options for Quarto. Quoting lets a sentence hold a colon."
    given = {k: v if v in ("true", "false") else json.dumps(v) for k, v in options.items() if v}
    return cell | {"source": "".join(f"#| {k}: {v}\n" for k, v in given.items()) + cell["source"]}


def front_matter(fields: dict[str, Any]) -> Cell:
    return {"cell_type": "raw", "source": f"---\n{yaml.safe_dump(fields)}---", "marks": {}}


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


def with_details(text: str) -> str:
    "Turn each folded callout into a details element, which Jupyter shows and a keyboard opens."
    pattern = r'^:::+ *\{[^\n]*collapse="true" title="([^"]*)"[^\n]*\n(.*?)^:::+ *$'
    folded = r'<details class="aside"><summary>\1</summary>\n\n\2\n</details>'
    return re.sub(pattern, folded, text, flags=re.M | re.S)


def without_callouts(text: str, fold: bool = True) -> str:
    "Jupyter has no callouts, so one that is not folded gets a bold title."
    text = with_details(text) if fold else text
    text = re.sub(r'^:::.*title="([^"]*)".*', r"**\1**\n", text, flags=re.M)
    return re.sub(r"^:::.*", "", text, flags=re.M).strip()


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
    return code(
        f"import ipywidgets\n\n\n@ipywidgets.interact(\n{''.join(lines)})\n"
        f"def explore({', '.join(ranges)}):\n    {ast.unparse(call)}"
    ) | {"marks": {"fig-cap": mark(cell, "fig-cap"), "code-fold": "true"}}


def as_imports(page: str, cell: Cell) -> Cell:
    "A practical page defines its public call. The student imports that call instead."
    module = "causal_notebooks." + page.removesuffix(".ipynb").replace("/", ".")
    nodes = ast.parse(cell["source"]).body
    lines = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    if names := defined_names(cell["source"]):
        lines.append(f"from {module} import {', '.join(names)}")
    return code("\n".join(lines))


def without_self_tests(cells: list[Cell]) -> list[Cell]:
    "Students do not install fastcore, so drop its import and the cells that use it."
    kept = []
    for cell in cells:
        if cell["cell_type"] != "code":
            kept.append(cell)
        elif not re.search(r"^test_\w+\(", cell["source"], re.M):
            source = re.sub(r"^from fastcore\.test import .*\n*", "", cell["source"], flags=re.M)
            kept.append(cell | {"source": source})
    return kept


def students_copy(page: str, cells: list[Cell], address: Address | None = None) -> list[Cell]:
    cells = [with_sliders(cell) if "slider" in cell["marks"] else cell for cell in cells]
    cells = [as_imports(page, c) if is_folded_source(c) else c for c in shown(cells)]
    return readers_copy(page, without_self_tests(cells), address)

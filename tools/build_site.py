"""Build the site in _docs/, with Quarto if it is installed and with smalldocs otherwise."""

import html
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pages
import slides
import yaml
from pages import ROOT, Cell, Pages
from reference import reference_pages
from vendor import vendor

RENDERER_OPTIONS = ("label", "echo", "output", "code-summary", "fig-alt", "tbl-cap")
INSIDE = "Inside the package"
BIBLIOGRAPHIES = ("References", "Further reading", "Whom to cite")
# A word that many pages use, and the page that someone who searches for it should read first.
SEARCH_TERMS = {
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


def link_to_reference(text: str, page: str, present: Collection[str]) -> str:
    "Link `cn.name` and `causal_notebooks.module` to their reference pages, outside code and links."

    def link(found: re.Match[str]) -> str:
        name = "command_line" if found[1] else (found[2] or "").replace(".", "_")
        target = f"reference/{name}.ipynb"
        if target not in present or target == page:
            return found[0]
        return f"[{found[0]}]({'../' * page.count('/')}{target})"

    skipped = r"(?s:```.*?```)|^#.*|^:::.*|\[[^\]\n]*\]\("
    names = r"`(causal-notebooks)`|`(?:cn|causal_notebooks)\.([\w.]+)`"
    return re.sub(f"{skipped}|{names}", link, text, flags=re.M)


def site_cell(page: str, cell: Cell, present: Collection[str]) -> Cell:
    "A cell with only the directives that the renderer reads. Source and plotting code are folded."
    if cell["cell_type"] != "code":
        return cell | {"source": link_to_reference(cell["source"], page, present)}
    options = {name: pages.mark(cell, name) for name in RENDERER_OPTIONS}
    options["fig-cap"] = pages.caption(cell)
    if pages.is_folded(cell):
        summary = options["code-summary"] or ("Plotting code" if pages.has_figure(cell) else "Code")
        options |= {"code-fold": "true", "code-summary": summary}
    if pages.is_folded_source(cell):
        names = pages.defined_names(cell["source"])
        main = [name for name in names if name[0] != "_" and not name.isupper()] or names
        imports = re.match(r"(import|from) ", cell["source"])
        label = f"Source of {', '.join(main)}" if main else "Imports" if imports else "Source"
        options |= {"code-fold": "true", "code-summary": label}
    # Quoting lets a sentence hold a colon, which YAML would otherwise read as a mapping.
    quoted = {k: v if v in ("true", "false") else json.dumps(v) for k, v in options.items() if v}
    source = "".join(f"#| {name}: {value}\n" for name, value in quoted.items()) + cell["source"]
    is_check = page.startswith("course/") and re.search(r"^check\(", cell["source"], re.M)
    return cell | {"source": source, "outputs": [] if is_check else cell["outputs"]}


def raw_html(text: str) -> Cell:
    return pages.markdown(f"```{{=html}}\n{text}\n```")


def with_folded_output(cell: Cell) -> list[Cell]:
    "A cell marked `output-fold: Summary` keeps its code in view, and its output under the summary."
    if not (summary := pages.mark(cell, "output-fold")):
        return [cell]
    unlabelled = {name: value for name, value in cell["marks"].items() if name != "label"}
    return [
        cell | {"outputs": []},
        raw_html(f'<details class="output-fold"><summary>{html.escape(summary)}</summary>'),
        cell | {"marks": unlabelled | {"echo": "false"}},
        raw_html("</details>"),
    ]


def site_page(page: str, cells: list[Cell], present: list[str]) -> list[Cell]:
    name, description, rest = pages.title(cells)
    front = {"title": name, "description": description, "order": present.index(page)}
    target = "../" * page.count("/") + f"notebooks/{page}"
    # The renderer would turn a link to a notebook into one to its page, so `finish` writes it.
    download = f'<p class="download" data-notebook="{target}"></p>'
    if page.startswith("course/lectures/"):
        show = f"../../slides/{Path(page).stem}.html"
        download += f'\n<p><a class="btn btn-primary" href="{show}">Show the slides</a></p>'
    opening = [
        {"cell_type": "raw", "source": f"---\n{yaml.safe_dump(front)}---"},
        raw_html(download),
        pages.markdown(rest),
    ]
    body = [part for cell in pages.shown(cells[1:]) for part in with_folded_output(cell)]
    return opening + [site_cell(page, cell, present) for cell in body]


def render(every: Pages, site: Path) -> str:
    renderer = shutil.which("quarto") or str(Path(sys.executable).with_name("smalldocs"))
    with tempfile.TemporaryDirectory() as staged:
        for page, cells in every.items():
            pages.write(site_page(page, cells, list(every)), Path(staged, page))
        for path in (ROOT / "_quarto.yml", ROOT / "nbs" / "styles.css"):
            shutil.copy(path, staged)
        done = subprocess.run([renderer, "render", staged], capture_output=True, text=True)
        # Only Quarto needs to be told to use KaTeX, and smalldocs remarks on it.
        sys.stderr.write(re.sub(r"(wrote .*|.*html-math-method is ignored)\n", "", done.stderr))
        done.check_returncode()
        shutil.rmtree(site, ignore_errors=True)
        shutil.move(Path(staged, "_docs"), site)
    return Path(renderer).name


def typeset_caption(found: re.Match[str]) -> str:
    "smalldocs leaves a caption as plain text, but ours hold code and formulas."
    return f"<figcaption>{slides.to_html(html.unescape(found[1]))}</figcaption>"


def finish(site: Path) -> None:
    "Link each page to its notebook, and leave nothing that another host would have to serve."
    has_katex = vendor("katex", site, otherwise="formulas will show as TeX")
    cdn = r"https://[\w./]+/katex@[\w.]+/dist"
    for path in site.rglob("*.html"):
        text = re.sub(
            r'<p class="download" data-notebook="([^"]*)">',
            r'<p class="download"><a href="\1" download>Download this notebook</a>',
            path.read_text(encoding="utf-8"),
        )
        text = re.sub(r"<figcaption>([^<]*)</figcaption>", typeset_caption, text)
        if has_katex:
            text = re.sub(cdn, "../" * (len(path.relative_to(site).parts) - 1) + "katex", text)
        else:
            text = re.sub(rf"<(link|script)[^>]*{cdn}[^>]*>(</script>)?", "", text)
        path.write_text(text, encoding="utf-8")
    for path in site.rglob("*.css"):
        style = re.sub(r"@import url\(.?https:[^)]*\);", "", path.read_text(encoding="utf-8"))
        path.write_text(style, encoding="utf-8")


def listed(entry: str | dict[str, Any]) -> Iterator[str]:
    "The pages under an entry of the sidebar, at any depth."
    if isinstance(entry, str):
        yield entry
    else:
        for inner in entry["contents"]:
            yield from listed(inner)


def machinery() -> set[str]:
    "The pages that the sidebar lists for contributors."
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]["contents"]
    [inside] = [each for each in sidebar if isinstance(each, dict) and each["section"] == INSIDE]
    return {page.replace(".ipynb", ".html") for page in listed(inside)}


def rank_search(site: Path, every: Pages) -> None:
    """Put the pages for users first.

    Titles and headings count most, so machinery and lectures get neither. A short text outranks a
    long one, so a list of references would beat the lesson that cites them, and is left out.
    """
    entries, internal = json.loads((site / "search.json").read_text(encoding="utf-8")), machinery()
    entries = [entry for entry in entries if entry["section"] not in BIBLIOGRAPHIES]
    for entry in entries:
        page = entry["href"].partition("#")[0]
        if page in internal or page.startswith("course/lectures/"):
            text = f"{entry['title']}. {entry['section']}. {entry['text']}".replace(". . ", ". ")
            entry.update(title=INSIDE if page in internal else "Lectures", section="", text=text)
    for term, page in SEARCH_TERMS.items():
        name, description, _ = pages.title(every[f"{page}.ipynb"])
        first = {"objectID": term, "href": f"{page}.html", "title": name, "section": term}
        entries.insert(0, first | {"text": f"{term}. {description}"})
    (site / "search.json").write_text(json.dumps(entries), encoding="utf-8")


def main(site: Path, every: Pages) -> None:
    for week in slides.weeks(every[slides.SYLLABUS]):
        slides.check_deck(week, every)
    lectures = {page: slides.as_page(every[page], every) for page in slides.decks(every)}
    renderer = render(every | lectures, site)
    for page, cells in (every | lectures).items():
        pages.write(pages.readers_copy(page, cells), site / "notebooks" / page)
    finish(site)
    slides.write_decks(
        site / "slides", every, lambda page, part: f"../{page.removesuffix('.ipynb')}.html{part}"
    )
    rank_search(site, every)
    print(f"Built the site with {renderer}. To read it: python -m http.server -d {site.name}")


if __name__ == "__main__":
    main(ROOT / "_docs", pages.all_pages() | reference_pages())

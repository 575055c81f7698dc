"""Build the site in _docs/, with Quarto if it is installed and with smalldocs otherwise."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path

import pages
import yaml
from pages import ROOT, Cell
from reference import reference_pages
from vendor import vendor

RENDERER_OPTIONS = ("echo", "output", "code-fold", "code-summary", "fig-alt", "fig-cap", "tbl-cap")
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
    "Propensity": "foundations/weighting",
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
    "A cell with only the directives that the renderer reads. The package's source is folded."
    if cell["cell_type"] != "code":
        return cell | {"source": link_to_reference(cell["source"], page, present)}
    options = {name: value for name, value in cell["marks"].items() if name in RENDERER_OPTIONS}
    if pages.is_folded_source(cell):
        names = pages.defined_names(cell["source"])
        main = [name for name in names if name[0] != "_" and not name.isupper()] or names
        imports = re.match(r"(import|from) ", cell["source"])
        label = f"Source of {', '.join(main)}" if main else "Imports" if imports else "Source"
        options |= {"code-fold": "true", "code-summary": label}
    # Quoting lets a sentence hold a colon, which YAML would otherwise read as a mapping.
    quoted = {
        k: v if v in ("true", "false") or v[0] == v[-1] == '"' else json.dumps(v)
        for k, v in options.items()
    }
    source = "".join(f"#| {name}: {value}\n" for name, value in quoted.items()) + cell["source"]
    is_check = page.startswith("course/") and re.search(r"^check\(", cell["source"], re.M)
    return cell | {"source": source, "outputs": [] if is_check else cell["outputs"]}


def site_page(page: str, cells: list[Cell], present: list[str]) -> list[Cell]:
    name, description, rest = pages.title(cells)
    front = {"title": name, "description": description, "order": present.index(page)}
    target = "../" * page.count("/") + f"notebooks/{page}"
    # The renderer would turn a link to a notebook into one to its page, so `finish` writes it.
    download = f'<p class="download" data-notebook="{target}"></p>'
    opening = [
        {"cell_type": "raw", "source": f"---\n{yaml.safe_dump(front)}---"},
        pages.markdown(f"```{{=html}}\n{download}\n```\n\n{rest}"),
    ]
    return opening + [site_cell(page, cell, present) for cell in pages.shown(cells[1:])]


def render(every: dict[str, list[Cell]], site: Path) -> str:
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
        if has_katex:
            text = re.sub(cdn, "../" * (len(path.relative_to(site).parts) - 1) + "katex", text)
        else:
            text = re.sub(rf"<(link|script)[^>]*{cdn}[^>]*>(</script>)?", "", text)
        path.write_text(text, encoding="utf-8")
    for path in site.rglob("*.css"):
        style = re.sub(r"@import url\(.?https:[^)]*\);", "", path.read_text(encoding="utf-8"))
        path.write_text(style, encoding="utf-8")


def machinery() -> set[str]:
    "The pages that the sidebar lists for contributors."
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]["contents"]
    inside = [s for s in sidebar if isinstance(s, dict) and s["section"].startswith("Inside")]
    return {page.replace(".ipynb", ".html") for section in inside for page in section["contents"]}


def rank_search(site: Path, every: dict[str, list[Cell]]) -> None:
    "Put the pages for users first. Titles and headings count most, so machinery gets neither."
    entries, internal = json.loads((site / "search.json").read_text(encoding="utf-8")), machinery()
    for entry in entries:
        if entry["href"].partition("#")[0] in internal:
            text = f"{entry['title']}. {entry['section']}. {entry['text']}".replace(". . ", ". ")
            entry.update(title="Inside the package", section="", text=text)
    for term, page in SEARCH_TERMS.items():
        if cells := every.get(f"{page}.ipynb"):
            first = {"objectID": term, "href": f"{page}.html", "title": pages.title(cells)[0]}
            entries.insert(0, first | {"section": term, "text": term})
    (site / "search.json").write_text(json.dumps(entries), encoding="utf-8")


def main(site: Path) -> None:
    every = pages.all_pages() | reference_pages()
    renderer = render(every, site)
    for page, cells in every.items():
        pages.write(pages.readers_copy(page, cells), site / "notebooks" / page)
    finish(site)
    rank_search(site, every)
    print(f"Built the site with {renderer}. To read it: python -m http.server -d {site.name}")


if __name__ == "__main__":
    main(ROOT / "_docs")

"""The site builds, and its pages hold together."""

import inspect
import json
import re
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from test_course import WEEKS, code_of, every_page, without_npm
from test_project import NOTEBOOKS, ROOT, run

import causal_notebooks as cn
from causal_notebooks.app import cli

sys.path.insert(0, str(ROOT / "tools"))
import build_site  # noqa: E402
import pages  # noqa: E402
import readme  # noqa: E402


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.requests, self.downloads, self.alts = [], [], [], []
        self.ids, self.pieces, self.html = {""}, [], path.read_text(encoding="utf-8")
        self.feed(self.html)
        self.text = "".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.add(found.get("id"))
        kind = (
            self.downloads if "download" in found else self.links if tag == "a" else self.requests
        )
        kind += [found[name] for name in ("href", "src") if found.get(name)]
        if tag == "img":
            self.alts.append(found.get("alt"))

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    "The site's folder, and its pages by their paths in it."
    folder = tmp_path_factory.mktemp("site").resolve()
    with pytest.MonkeyPatch.context() as patch:
        without_npm(patch, folder / "npm")
        build_site.main(site := folder / "_docs", every_page())
    return site, {path.relative_to(site).as_posix(): Page(path) for path in site.rglob("*.html")}


def html(notebook):
    return notebook.removesuffix(".ipynb") + ".html"


def broken_links(site, found):
    for name, page in found.items():
        for link in map(urlsplit, page.links + page.requests + page.downloads):
            target = pages.link_target(name, unquote(link.path)) if link.path else name
            missing_part = target in found and link.fragment not in found[target].ids
            if not link.scheme and (missing_part or not (site / target).exists()):
                yield f"{name}: broken link to {link.geturl()}"


def other_hosts(site, found):
    for name, page in found.items():
        yield from (f"{name}: asks for {r}" for r in page.requests if urlsplit(r).netloc)
    for path in site.rglob("*.css"):
        if re.search(r"""(url\(|@import )["']?(https?:)?//""", path.read_text(encoding="utf-8")):
            yield f"{path.name}: asks another host"


def faults_in_pages(site, found):
    sidebar = {link.removeprefix("./") for link in found["index.html"].links}
    for name, page in found.items():
        if name not in sidebar and name != "index.html" and not name.startswith("slides/"):
            yield f"{name}: not in _quarto.yml"
        if not all(page.alts):
            yield f"{name}: a figure has no fig-alt"
        if re.search(
            r"#\| (export|mistake|hint|label|fig-\w+|\w+-fold)\w*(:|$)|^:::", page.text, re.M
        ):
            yield f"{name}: a directive shows"
        if name.startswith("course/lectures/") and ("{{<" in page.text or "<img" not in page.html):
            yield f"{name}: its figures are not embedded"
        uncaptioned = page.html.count("<figure") - page.html.count("<figcaption")
        if uncaptioned and not name.startswith(("slides/", "course/lectures/")):
            yield f"{name}: a figure has no caption"
        if name.startswith("course/") and "Correct." in page.text:
            yield f"{name}: says that a blank answer is correct"


def faults_in_downloads(site, found):
    "test_notebooks runs each page's visible cells. The page and its download show just those."
    for name, page in found.items():
        if len(page.downloads) != 1 and not name.startswith("slides/"):
            yield f"{name}: has no download"
    for week in WEEKS:
        if f"../../slides/week{week}.html" not in found[f"course/lectures/week{week}.html"].links:
            yield f"week {week}: the lecture does not link to its slides"
    for notebook in NOTEBOOKS:
        if notebook.startswith("course/lectures/"):
            continue
        cells = pages.shown(pages.read(ROOT / "nbs" / notebook))
        visible = [c for c in cells if "false" not in (c["marks"].get(k) for k in ("echo", "eval"))]
        text, place = "".join(found[html(notebook)].text.split()), 0
        for source in code_of(visible):
            if (place := text.find("".join(source.split()), place)) < 0:
                yield f"{notebook}: the page lacks {source[:40]!r}"
                break
        if notebook.startswith("course/"):
            visible = [cell for cell in visible if not pages.is_solution(cell)]
        if code_of(pages.read(site / "notebooks" / notebook)) != code_of(visible):
            yield f"{notebook}: the download is not the visible code"


def gaps_in_reference(site, found):
    listed = found["guides/reference.html"].html.partition("<main")[2].partition("</table>")[0]
    for name in found:
        if name.startswith("reference/") and f'href="../{name}"' not in listed:
            yield f"guides/reference: does not list {name}"
    for name in cn.__all__:
        public, text = getattr(cn, name), found[f"reference/{name}.html"].text
        words = getattr(public, "__all__", [])
        if inspect.isfunction(public):
            words = [*inspect.signature(public).parameters, "Returns", "Examples"]
        elif name.endswith(("Result", "Design")):
            words = [n for n, _ in inspect.getmembers(public, inspect.isfunction) if n[0] != "_"]
        yield from (f"reference/{name}: lacks {word}" for word in words if word not in text)
    for flag in cli.FLAGS:
        if f"--{flag.replace('_', '-')}" not in found["reference/command_line.html"].text:
            yield f"reference/command_line: lacks {flag}"


def faults_in_search(site, found):
    entries = json.loads((site / "search.json").read_text(encoding="utf-8"))
    for entry in entries:
        if entry["section"] == "References" or entry["text"].count("doi:") > 2:
            yield f"search: holds the bibliography {entry['href']}"
    for term, page in build_site.SEARCH_TERMS.items():
        if not any(e["section"] == term and e["href"] == f"{page}.html" for e in entries):
            yield f"search: {term} does not lead to {page}"
        elif term.lower() not in found[f"{page}.html"].html.partition("<main")[2].lower():
            yield f"search: {page} does not speak of {term}"


def test_the_site_holds_together(built):
    "One test, so that parallel workers do not each build the site."
    # test_help runs the reference's examples. Their downloads must also hold their imports.
    examples = built[0] / "notebooks" / "reference"
    run("ruff", "check", "--isolated", "--no-cache", "--select", "F821", examples)
    checks = [broken_links, other_hosts, faults_in_pages, faults_in_downloads]
    checks += [gaps_in_reference, faults_in_search]
    faults = sorted({fault for check in checks for fault in check(*built)})
    assert not faults, "\n".join(faults)


PICTURE = {"output_type": "display_data", "data": {"image/png": "UE5H"}}
BY_HAND = "fig, ax = plt.subplots()\nax.plot(x)\nax.plot(y)\nax.legend()"


@pytest.mark.parametrize(
    "source, marks, present, absent",
    [
        ("result.plot()", {}, ['fig-cap: "Two lines."'], ["code-fold"]),
        (BY_HAND, {}, ["code-fold: true", "Plotting code"], []),
        (BY_HAND, {"code-fold": "false"}, [], ["code-fold"]),
        ("draw()", {"code-fold": "true", "label": "fig-a"}, ["code-fold: true", "fig-a"], []),
        ("draw()", {"fig-cap": '"Up: $x$."'}, ['fig-cap: "Up: $x$."'], []),
    ],
)
def test_a_figure_is_captioned_and_its_plotting_code_folded(source, marks, present, absent):
    cell = pages.code(source, [PICTURE]) | {"marks": {"fig-alt": "Two lines."} | marks}
    made = build_site.site_cell("page.ipynb", cell, [])["source"]
    assert all(text in made for text in present) and not any(text in made for text in absent)


def test_a_folded_output_is_inside_its_details():
    table = {"output_type": "display_data", "data": {"text/html": "<table></table>"}}
    cell = pages.code("table", [table]) | {"marks": {"output-fold": "All <9> rows"}}
    code, opening, output, closing = build_site.with_folded_output(cell)
    assert (
        not code["outputs"] and output["outputs"] == [table] and output["marks"]["echo"] == "false"
    )
    assert "<summary>All &lt;9&gt; rows" in opening["source"] and "</details>" in closing["source"]


def test_the_readme_has_the_home_pages_picture():
    assert (ROOT / readme.PICTURE).read_bytes() == readme.picture()

"""The built site holds together. `make docs` runs this file, and `make test` does not."""

import inspect
import json
import re
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from test_course import WEEKS, build_site, code_of, pages
from test_project import NOTEBOOKS, ROOT

import causal_notebooks as cn
from causal_notebooks.app import cli

SITE = ROOT / "_docs"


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
def found():
    "The site's pages, by their paths in it."
    paths = [path for path in SITE.rglob("*.html") if "site_libs" not in path.parts]
    return {path.relative_to(SITE).as_posix(): Page(path) for path in paths}


def html(notebook):
    return notebook.removesuffix(".ipynb") + ".html"


def broken_links(found):
    for name, page in found.items():
        for link in map(urlsplit, page.links + page.requests + page.downloads):
            target = pages.link_target(name, unquote(link.path)) if link.path else name
            missing_part = target in found and link.fragment not in found[target].ids
            if not link.scheme and (missing_part or not (SITE / target).exists()):
                yield f"{name}: broken link to {link.geturl()}"


def other_hosts(found):
    for name, page in found.items():
        yield from (f"{name}: asks for {r}" for r in page.requests if urlsplit(r).netloc)
    for path in SITE.rglob("*.css"):
        if re.search(r"""(url\(|@import )["']?(https?:)?//""", path.read_text(encoding="utf-8")):
            yield f"{path.name}: asks another host"


def faults_in_pages(found):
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


def faults_in_downloads(found):
    for week in WEEKS:
        if f"../../slides/week{week}.html" not in found[f"course/lectures/week{week}.html"].links:
            yield f"week {week}: the lecture does not link to its slides"
        if f"../course/lectures/week{week}.html" not in found[f"slides/week{week}.html"].links:
            yield f"week {week}: the slides do not link back"
    for notebook in NOTEBOOKS:
        if notebook.startswith("course/lectures/"):
            continue
        page = found[html(notebook)]
        if not any(link.endswith(notebook) for link in page.downloads):
            yield f"{notebook}: has no download"
        cells = pages.shown(pages.read(ROOT / "nbs" / notebook))
        visible = [c for c in cells if "false" not in (c["marks"].get(k) for k in ("echo", "eval"))]
        text, place = "".join(page.text.split()), 0
        for source in code_of(visible):
            if (place := text.find("".join(source.split()), place)) < 0:
                yield f"{notebook}: the page lacks {source[:40]!r}"
                break


def gaps_in_reference(found):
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


def faults_in_search(found):
    entries = json.loads((SITE / "search.json").read_text(encoding="utf-8"))
    for entry in entries:
        if entry["section"] == "References" or entry["text"].count("doi:") > 2:
            yield f"search: holds the bibliography {entry['href']}"
    for term, page in build_site.SEARCH_TERMS.items():
        if not any(e["section"] == term and e["href"] == f"{page}.html" for e in entries):
            yield f"search: {term} does not lead to {page}"
        elif term.lower() not in found[f"{page}.html"].html.partition("<main")[2].lower():
            yield f"search: {page} does not speak of {term}"


@pytest.mark.parametrize(
    "faults_in",
    [
        broken_links,
        other_hosts,
        faults_in_pages,
        faults_in_downloads,
        gaps_in_reference,
        faults_in_search,
    ],
)
def test_the_site_has_no(faults_in, found):
    faults = sorted(set(faults_in(found)))
    assert not faults, "\n".join(faults)

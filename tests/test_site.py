"""What Quarto is given to render. `built_site.py` checks what it makes of that."""

import re

import pytest
import yaml
from test_course import book, build_site, code_of, pages
from test_project import NOTEBOOKS, ROOT

import causal_notebooks as cn

EVERY = pages.all_pages()
PICTURE = {"output_type": "display_data", "data": {"image/png": "UE5H"}}
BY_HAND = "fig, ax = plt.subplots()\nax.plot(x)\nax.plot(y)\nax.legend()"


def test_the_sidebar_lists_every_page_once():
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text())["website"]["sidebar"]
    assert sorted(re.findall(r"[\w/]+\.ipynb", str(sidebar))) == NOTEBOOKS


def test_every_link_leads_to_a_page_and_every_figure_is_described():
    for page, cells in EVERY.items():
        for cell in pages.shown(cells):
            if cell["cell_type"] == "markdown":
                assert set(pages.linked(page, cell["source"])) <= EVERY.keys(), page
            assert not pages.has_figure(cell) or "fig-alt" in cell["marks"], page


def test_the_reference_page_lists_every_public_name():
    listed = "".join(cell["source"] for cell in EVERY["guides/reference.ipynb"])
    for name in (*cn.__all__, *build_site.MODULES):
        assert f"`cn.{name}`" in listed or f"`causal_notebooks.{name}`" in listed, name


def test_a_page_is_written_as_lines(tmp_path):
    "Quarto joins a source that is one string into one line."
    pages.write([pages.code("a = 1\nb = 2")], tmp_path / "page.ipynb")
    assert '"a = 1\\n",' in (tmp_path / "page.ipynb").read_text()


@pytest.mark.parametrize("page", [page for page in EVERY if page.endswith("/estimator.ipynb")])
def test_a_practical_page_opens_with_its_example(page):
    first = next(cell for cell in pages.shown(EVERY[page]) if cell["cell_type"] == "code")
    assert not pages.is_folded_source(first)


@pytest.mark.parametrize("page", pages.section("Lessons"))
def test_a_downloaded_lesson_has_its_sliders(page):
    assert "@ipywidgets.interact" in "".join(code_of(pages.students_copy(page, EVERY[page])))


def test_one_setting_adds_the_links_to_the_repository():
    without = build_site.page_links("matching/textbook.ipynb", "")
    assert "http" not in without and "../guides/start.ipynb" in without
    linked = build_site.page_links("matching/textbook.ipynb", "https://github.com/a/b")
    assert "https://github.com/a/b/blob/main/nbs/matching/textbook.ipynb" in linked
    assert "colab.research.google.com/github/a/b/blob/main/nbs/matching/textbook.ipynb" in linked


def test_the_book_moves_every_solution_to_the_back():
    chapters = pages.section("Foundations") + pages.section("Lessons")
    written = "".join(cell["source"] for page in chapters for cell in EVERY[page])
    front, back = "\n".join(c["source"] for c in book.book(EVERY)).split("\n# Solutions\n")
    assert 'title="Solution"' not in front and "{#eq-" in front and 'label: "fig-' in front
    assert len(re.findall(r"^\*\*\d+\.\*\*$", back, re.M)) == written.count('title="Solution"')


def test_machinery_and_bibliographies_rank_last_in_a_search():
    entry = {"objectID": "a", "title": "Gaps", "section": "Gaps", "text": "Words."}
    entries = [entry | {"href": f"{page}.html"} for page in ("core/errors", "guides/limits")]
    entries.append(entry | {"href": "matching/textbook.html", "section": "References"})
    ranked = build_site.rank_search(entries, EVERY)[len(build_site.SEARCH_TERMS) :]
    assert [each["title"] for each in ranked] == ["Inside the package", "Gaps"]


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
    made = build_site.site_cells("page.ipynb", cell)[0]["source"]
    assert all(text in made for text in present) and not any(text in made for text in absent)


def test_a_folded_output_is_inside_its_details():
    table = {"output_type": "display_data", "data": {"text/html": "<table></table>"}}
    cell = pages.code("table", [table]) | {"marks": {"output-fold": "All <9> rows"}}
    code, opening, output, closing = build_site.site_cells("page.ipynb", cell)
    assert (
        not code["outputs"] and output["outputs"] == [table] and "echo: false" in output["source"]
    )
    assert "<summary>All &lt;9&gt; rows" in opening["source"] and "</details>" in closing["source"]

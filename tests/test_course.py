"""The lecturer's kit, and the self-checks of its problem sets."""

import doctest
import inspect
import json
import re
import sys
import zipfile
from urllib.parse import unquote

import nbformat
import numpy as np
import pytest
from test_project import ROOT

import causal_notebooks as cn
from causal_notebooks import grading

sys.path.insert(0, str(ROOT / "tools"))
import answers  # noqa: E402
import book  # noqa: E402, F401
import build_course  # noqa: E402
import build_site  # noqa: E402, F401
import pages  # noqa: E402
import slides  # noqa: E402

SETS = [
    "foundations",
    "matching",
    "paired",
    "honest",
    "confounding",
    "vcate",
    "cate",
    "unseen",
    "experiments",
]
WEEKS = slides.weeks(pages.read(ROOT / "nbs/course/syllabus.ipynb"))


def code_of(cells):
    return [cell["source"] for cell in cells if cell["cell_type"] == "code"]


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    "The kit, with a line of HTML for each deck, since the tests run without Quarto."
    folder, site = tmp_path_factory.mktemp("kit"), tmp_path_factory.mktemp("site")
    deck = '<script src="../site_libs/a.js"></script><a href="../index.html">Home</a>'
    for name in slides.decks(pages.all_pages()).values():
        pages.save(deck, site / name)
    pages.save("", site / "site_libs/a.js")
    build_course.main(folder, pages.all_pages(), site)
    return folder


@pytest.mark.parametrize("name", SETS)
def test_each_check_accepts_the_solution_and_gives_each_mistake_its_hint(name, capsys):
    "If this fails after a deliberate change, `tools/answers.py` seals the set again."
    numbers = []
    for question in answers.questions(ROOT / f"nbs/course/{name}.ipynb"):
        numbers.append(question.number)
        question.attempt(question.solution["source"])
        assert len(question.mistakes()) >= 3
        for hint, wrong in question.mistakes().items():
            with pytest.raises(AssertionError) as verdict:
                question.attempt(wrong)
                print(f"Question {question.number} accepted:\n{wrong}")
            assert str(verdict.value) == f"Not yet: {hint}"
    assert len(numbers) >= 5 and numbers == list(range(1, len(numbers) + 1))
    assert capsys.readouterr().out.splitlines() == ["Correct."] * len(numbers)


@pytest.mark.parametrize("name", SETS)
def test_a_students_set_runs_and_gives_nothing_away(name, kit, capsys):
    path = kit / f"students/course/{name}.ipynb"
    text, source = path.read_text(encoding="utf-8"), code_of(pages.read(path))
    assert not re.search(r"Solution|Rubric|mistake:|hint:|Correct\.|assert ", text)
    exec("\n".join(source), {})
    questions = text.count("*Your answer:*")
    assert capsys.readouterr().out.splitlines() == ["Not answered yet."] * questions
    worked = (kit / f"teachers/{name}.ipynb").read_text(encoding="utf-8")
    assert worked.count("**Rubric**") == worked.count("Correct.") == questions
    assert not re.search(r"(return|=) \[?\.\.\.", worked)


def test_the_notebooks_are_clean_and_link_only_to_each_other(kit):
    for path in kit.rglob("*.ipynb"):
        nbformat.validate(json.loads(path.read_text(encoding="utf-8")))
        for cell in pages.read(path):
            assert not cell["marks"] and not re.search(r"^:::", cell["source"], re.M), path
            if cell["cell_type"] == "code":
                is_run = "reading" not in path.relative_to(kit).parts
                assert not (is_run and re.search("fastcore|nbdev", cell["source"])), path
                continue
            for link in re.findall(r"\]\(([\w./-]+\.(?:ipynb|html))[#)]", cell["source"]):
                target = (path.parent / unquote(link)).resolve()
                home = kit / "students" if path.is_relative_to(kit / "students") else kit
                assert target.exists() and target.is_relative_to(home.resolve()), (path, link)
    assert "Rubric" not in (kit / "students/course/project.ipynb").read_text(encoding="utf-8")
    plans = (kit / "teachers/teaching.ipynb").read_text(encoding="utf-8")
    assert all(f"### Week {week}:" in plans for week in WEEKS)


def test_no_link_is_lost(kit):
    def links(cells):
        prose = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
        return len(re.findall(r"\]\((?!attachment:)", prose))

    every = pages.all_pages()
    for path in (kit / "students").rglob("*.ipynb"):
        page = path.relative_to(kit / "students").as_posix().removeprefix("reading/")
        cells = pages.shown(every[page])
        if page.startswith("course/"):
            cells = [cell for cell in cells if not pages.is_solution(cell)]
        to_the_plans = page == slides.SYLLABUS
        assert links(pages.read(path)) >= links(cells) - to_the_plans, page
    assert "](../reading/datasets.ipynb)" in (kit / "students/course/project.ipynb").read_text()


def test_a_link_keeps_its_heading_in_jupyter():
    cells = [pages.markdown("## 2. Which `norm`?\n\n### Gaps {#missing}")]
    assert pages.jupyter_anchor(cells, "#which-norm") == "#2.-Which-norm?"
    assert pages.jupyter_anchor(cells, "#missing") == "#Gaps"


def test_the_kit_holds_the_package(kit):
    wheel = (kit / "students/requirements.txt").read_text().partition("[")[0]
    with zipfile.ZipFile(kit / "students" / wheel) as archive:
        names = archive.namelist()
        metadata = archive.read(next(n for n in names if n.endswith("METADATA"))).decode()
    assert "causal_notebooks/data/TERMS.md" in names and "Provides-Extra: jupyter" in metadata
    declared = re.search(r"License-Expression: (.*)", metadata)[1].split(" AND ")
    for licence in set(declared) - {"Apache-2.0", "LicenseRef-Datasets"}:
        assert any(name.endswith(f"LICENSES/{licence}.txt") for name in names), licence


@pytest.mark.parametrize("week", WEEKS)
def test_each_week_has_sliders_and_slides(week, kit):
    deck = slides.deck(week, pages.all_pages())
    assert deck.count("\n## ") >= 12 and "#fig-" in deck
    copied = (kit / f"students/slides/week{week}.html").read_text(encoding="utf-8")
    assert copied == '<script src="site_libs/a.js"></script>Home'
    lessons = [pages.read(kit / "students" / lesson) for lesson in WEEKS[week]]
    assert any("@ipywidgets.interact" in "".join(code_of(cells)) for cells in lessons)


def test_moving_a_slider_draws_again():
    cell = pages.code("draw(matches=4, noise=1, label='a')")
    cell["marks"] = {"slider": "matches=(1, 20, 1); noise=(0, 2, 0.5)"}
    calls = []
    names = {"draw": lambda **given: calls.append(given)}
    exec(pages.with_sliders(cell)["source"], names)
    matches, noise, _ = names["explore"].widget.children
    matches.value, noise.value = 7, 0.5
    assert calls[-1] == {"matches": 7, "noise": 0.5, "label": "a"}
    cell["marks"] = {"slider": "matches=(5, 20, 1)"}
    with pytest.raises(ValueError, match="does not reach 4"):
        pages.with_sliders(cell)


NOTES = "\n::: {.notes}\nAsk why.\n:::"
FIGURE = "{{< embed ../../lesson.ipynb#fig-gap >}}"


def small_deck(slide):
    "Week 1 of a course with one lesson, with this slide before its question for the class."
    picture = {"output_type": "display_data", "data": {"image/png": "UE5H", "text/plain": "640"}}
    printed = {"output_type": "stream", "name": "stdout", "text": ["estimate -1.79\n"]}
    lesson = [
        pages.markdown("# Lesson\n\nOf 2,675 men, 0.25 were treated."),
        pages.code("plot(width=7.5)", [picture])
        | {"marks": {"label": "fig-gap", "code-fold": "true"}},
        pages.code("print(result)", [printed]) | {"marks": {"label": "result"}},
        pages.code("x = 1") | {"marks": {"label": "silent"}},
        pages.code("assert x < 3.14") | {"marks": {"hide": ""}},
    ]
    deck = ["# Week 1: Gaps\n\n> Why?", slide, f"## Question for the class\nWell?{NOTES}"]
    every = {
        slides.SYLLABUS: [pages.markdown("| 1 | [Lesson](../lesson.ipynb) |")],
        "lesson.ipynb": lesson,
        slides.deck_page(1): [pages.markdown(text) for text in deck],
    }
    return slides.deck(1, every)


def test_a_deck_is_laid_out_for_its_own_folder():
    made = small_deck(f"## 1. A gap in $x$\n{FIGURE}\n**Takeaway:** It is wide.{NOTES}")
    assert "\n\n{{< embed ../lesson.ipynb#fig-gap >}}\n\n" in made and "\n\n::: {.notes}" in made
    assert "::: {.takeaway}\n**Takeaway:** It is wide.\n:::" in made
    assert "../course/lectures/week1.html" in made


@pytest.mark.parametrize("number", ["1.79", "2675", "$2{,}675$", "25%", r"$25\%$", "0.250", "12"])
def test_a_deck_may_state_the_lessons_numbers_in_any_form(number):
    assert "It is" in small_deck(f"## A result\nIt is {number}.{NOTES}")


@pytest.mark.parametrize(
    "slide, fault",
    [
        ("## Bare\nWords.", "no `::: {.notes}`"),
        ("## Bare\n::: {.notes}\n\n:::", "no `::: {.notes}`"),
        (f"Words.{NOTES}", "starts with `## A heading`"),
        (f"## Figure\n{FIGURE}{NOTES}", "Takeaway"),
        (f"## Figure\nSee {FIGURE}{NOTES}", "a line of its own"),
        (f"## Gone\n{FIGURE.replace('gap', 'old')}{NOTES}", "no cell with `#| label: fig-old`"),
        (f"## Empty\n{FIGURE.replace('fig-gap', 'silent')}{NOTES}", "no stored output"),
        (f"## Drift\n1.8, 675 and 26%{NOTES}", "nowhere show 1.8, 675, 26%"),
        (f"## Unseen\n7.5, 640 and 3.14{NOTES}", "nowhere show 7.5, 640, 3.14"),
        ("## In the notes\n::: {.notes}\nSay 1.97.\n:::", "nowhere show 1.97"),
    ],
)
def test_a_faulty_deck_is_refused_with_its_slide(slide, fault):
    with pytest.raises(slides.DeckError, match=f"Slide 2 .*{re.escape(fault)}"):
        small_deck(slide)


@pytest.mark.parametrize("answer", [None, "two", [1], [1, [2, 3]], [1, np.nan], [2, 1], [1, 2.02]])
def test_check_refuses_what_is_not_the_answer(answer):
    with pytest.raises(AssertionError):
        grading.check(answer, grading.seal(np.array([1, 2])))


def test_a_seal_from_an_earlier_release_still_checks(capsys):
    assert grading.seal([4, 7]) == "WzQsIDdd"
    grading.check([4, 7], "WzQsIDdd")
    assert capsys.readouterr().out == "Correct.\n"
    with pytest.raises(AssertionError, match="number 2 is off by more than 0.01"):
        grading.check([4, 8], "WzQsIDdd")


@pytest.mark.parametrize(
    "answer, message",
    [
        ([[1, 2], [9, 16]], "Take roots."),
        ([[1, 2], [9, 4]], "Take one root."),
        ([[0, 2], [9, 16]], "Take roots."),
        ([[1, 2], [3, 3]], "number 2 of the second is off by more than 0.01, and too low. Look."),
        ([[np.nan, 2], [3, 4]], "number 1 of the first is NaN"),
        ([1, 2], "in the order asked for: the first; the second."),
    ],
)
def test_a_wrong_answer_draws_the_hint_that_explains_most(answer, message):
    mistakes = {"Take one root.": [[1, 2], [9, 4]], "Take roots.": [[1, 2], [9, 16]]}
    names = ["the first", "the second"]
    sealed = grading.seal([[1, 2], [3, 4]], mistakes=mistakes, names=names, advice="Look.")
    with pytest.raises(AssertionError, match=re.escape(message)):
        grading.check(answer, sealed)


@pytest.mark.parametrize("module", [grading, cn.designs], ids=lambda module: module.__name__)
def test_the_examples_in_the_help_run(module):
    for name in module.__all__:
        names = {"cn": cn, "np": np} | vars(module)
        example = doctest.DocTestParser().get_doctest(
            inspect.getdoc(names[name]), names, name, "", 0
        )
        outcome = doctest.DocTestRunner().run(example)
        assert outcome.attempted and not outcome.failed, name

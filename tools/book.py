"""Lay the foundations and the lessons out as one document, which Quarto sets with Typst."""

import itertools
import re

import pages
from pages import Cell, Pages

SOLUTION = re.compile(r'^::: \{[^\n]*title="Solution"\}\n(.*?)^::: *$', re.M | re.S)
EXERCISE = re.compile(r"^\*\*(\d+)\.", re.M)
FRONT = {
    "title": "Causal notebooks",
    "subtitle": "Treatment effects, with intervals that hold where the usual ones fail",
    "format": {"typst": {"toc": True, "toc-depth": 2, "section-numbering": "1.1"}},
    "include-in-header": "print.typ",
    "callout-icon": False,  # The icons need a font that Typst does not bring.
    "papersize": "a4",
    "fontsize": "10.5pt",
    "margin": {"x": "2.2cm", "y": "2.4cm"},
}


def label(page: str) -> str:
    return "#" + page.removesuffix(".ipynb").replace("/", "-")


def printable(output: dict) -> dict:
    "A summary's HTML means nothing on paper, so its text is used."
    data = output.get("data", {})
    if "cn-result" in "".join(data.get("text/html", "")):
        return output | {"data": {"text/plain": data["text/plain"]}}
    return output


def book(every: Pages) -> list[Cell]:
    "Chapters with numbered figures and equations, and then the solutions to their exercises."
    chapters = pages.section("Foundations") + pages.section("Lessons")
    numbers = itertools.count(1)
    body, back = [pages.front_matter(FRONT)], [pages.markdown("# Solutions")]

    def for_print(text: str, page: str) -> str:
        text = re.sub(r"(?m)^(#+ .*?) \{[#.].*\}$", r"\1", text)
        text = re.sub(r"\\perp[\\! ]*\\perp", "⫫", text)  # Typst has the symbol, and no kerning.
        return pages.relinked(text, page, lambda to, _: to in chapters and label(to))

    for page in chapters:
        name, description, rest = pages.title(every[page])
        body.append(pages.markdown(f"# {name} {{{label(page)}}}\n\n*{description}*"))
        solutions = []
        for cell in pages.shown([pages.markdown(rest), *every[page][1:]]):
            if cell["cell_type"] == "markdown":
                text = for_print(cell["source"], page)
                for found in SOLUTION.finditer(text):
                    exercise = EXERCISE.findall(text[: found.start()])[-1]
                    solutions.append(f"**{exercise}.**\n{found[1]}")
                text = SOLUTION.sub("", text)
                text = re.sub(r"(?s)\$\$.*?\$\$", lambda m: f"{m[0]} {{#eq-{next(numbers)}}}", text)
                body.append(pages.markdown(text))
                continue
            only_draws = pages.is_folded(cell) and pages.has_figure(cell)
            options = {"echo": "false" if only_draws else pages.mark(cell, "echo")}
            if pages.has_figure(cell):
                options |= {"label": f"fig-{next(numbers)}", "fig-cap": pages.caption(cell)}
            outputs = [printable(output) for output in cell["outputs"]]
            body.append(pages.with_options(cell | {"outputs": outputs}, options))
        if solutions:
            back.append(pages.markdown("\n\n".join([f"## {name}", *solutions])))
    return body + back

"""Seal a problem set's answers and hints, by running its solutions and their listed mistakes.

python tools/answers.py NOTEBOOK ...    rewrite the cell that defines SEALED in each

The cell before each `check` is its solution, with these directives:

    #| names: the estimate; its standard error     what to call each item of the answer
    #| mistake: ddof=1 => ddof=0                   an edit that makes the solution wrong
    #| hint: divide by n - 1.                      what a student who makes that mistake is told
    #| advice: Start from the variance.            what any other wrong answer is told
"""

import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pages

from causal_notebooks.grading import seal

DECIMALS = 6  # Finer than any check's tolerance, and coarse enough to be the same on any machine.
HEADER = "#| code-fold: true\n#| code-summary: The sealed answers and hints\n"


class Question(NamedTuple):
    "A solution, the cell that checks it, and the names that were defined before them."

    solution: pages.Cell
    check: str
    before: dict[str, Any]

    @property
    def number(self) -> int:
        return int(re.search(r"SEALED\[(\d+)\]", self.check)[1])

    def mistakes(self) -> dict[str, str]:
        "Each hint, and the wrong solution that should draw it."
        source, marks, wrong_solutions = self.solution["source"], self.solution["marks"], {}
        edits, hints = marks["mistake"].splitlines(), marks["hint"].splitlines()
        if len(edits) != len(set(hints)):
            raise ValueError(f"Question {self.number}: each mistake needs a hint of its own.")
        for edit, hint in zip(edits, hints, strict=True):
            right, wrong = map(str.strip, edit.split("=>"))
            if right not in source:
                raise ValueError(f"Question {self.number}: the solution has no {right!r}.")
            wrong_solutions[hint] = source.replace(right, wrong)
        return wrong_solutions

    def attempt(self, source: str, **replaced: Any) -> dict[str, Any]:
        "Run some answer and then the check, and return the names that they leave."
        names = self.before | replaced
        exec(f"{source}\n{self.check}", names)
        return names

    def answer(self, source: str) -> Any:
        "The numbers that the check is given."
        given = []
        self.attempt(
            source, check=lambda answer, *_, **__: given.append(answer), SEALED=defaultdict(str)
        )
        return np.round(np.array(given[0], dtype=float), DECIMALS).tolist()


def questions(path: Path) -> Iterator[Question]:
    "Run a set from its top, with its solutions, and stop before each one."
    cells = [cell for cell in pages.shown(pages.read(path)) if cell["cell_type"] == "code"]
    names: dict[str, Any] = {}
    for cell, after in zip(cells, [*cells[1:], pages.code("")]):
        if after["source"].startswith("check("):
            yield Question(cell, after["source"], dict(names))
        if not cell["source"].startswith("check("):
            exec(cell["source"], names)


def sealed(question: Question) -> str:
    marks = question.solution["marks"]
    return seal(
        question.answer(question.solution["source"]),
        mistakes={hint: question.answer(wrong) for hint, wrong in question.mistakes().items()},
        names=[name.strip() for name in marks["names"].split(";")],
        advice=marks["advice"],
    )


def reseal(path: Path) -> None:
    lines = "".join(f'    {each.number}: "{sealed(each)}",\n' for each in questions(path))
    notebook = json.loads(path.read_text(encoding="utf-8"))
    [cell] = [c for c in notebook["cells"] if "".join(c["source"]).startswith(HEADER)]
    cell["source"] = f"{HEADER}SEALED = {{\n{lines}}}".splitlines(keepends=True)
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        reseal(Path(name))

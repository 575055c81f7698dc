"""Run a grid of simulated studies, and store how often each interval held.

A cell is a design and an analysis. The design draws a table, whose `attrs` hold the true values.
The analysis yields (method, result, interval, truth) for each interval that it makes.
A table that the package refuses is counted in `refused`, and not in `runs` or `coverage`.

Two rules keep the figures honest. A cell's number of runs is fixed before any is drawn. And a
warning excuses a miss only if it is about the cause: its code must be one of the cell's `causes`.
`warned` is the share of runs with a warning of any kind, and `warned_of_cause` with such a one.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

import causal_notebooks as cn
from causal_notebooks.core.errors import CODES
from causal_notebooks.core.parallel import parallel_map

RESULTS = Path(__file__).with_name("results")
WARNINGS = ["warned", "warned_of_cause", "covered_or_warned"]
Claim = tuple[str, Any, Sequence[float], float]


class Cell(NamedTuple):
    group: str
    design: str
    draw: Callable[[np.random.Generator], pd.DataFrame]
    analyse: Callable[[pd.DataFrame], Iterable[Claim]]
    runs: int = 200
    causes: tuple[str, ...] = ()  # The codes of warnings about what makes this design hard.


class Run(NamedTuple):
    "One table's intervals, and the package's reason if it refused to make the rest."

    rows: list[dict[str, Any]]
    refusal: str = ""


def names_cause(cautions: Iterable[Any], causes: Sequence[str]) -> bool:
    "Whether any of these warnings has any of these codes."
    if unknown := set(causes) - set(CODES):
        raise ValueError(f"No warning has the code {unknown}.")
    return any(caution.code in causes for caution in cautions)


def one_run(cell: Cell, number: int) -> Run:
    "Analyse one table. Any error but a refusal stops the grid."
    data, rows = cell.draw(np.random.default_rng([crc32(cell.design.encode()), number])), []
    with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
        try:
            for method, result, (low, high), truth in cell.analyse(data):
                covered, told = (
                    bool(low <= truth <= high),
                    names_cause(result.warnings, cell.causes),
                )
                rows.append({"method": method, "coverage": covered, "length": high - low})
                rows[-1] |= {"warned": bool(result.warnings), "warned_of_cause": told}
                rows[-1]["covered_or_warned"] = covered or told
        except cn.InputError as error:
            return Run(rows, str(error))
    return Run(rows)


def summarise(runs: Sequence[Run]) -> pd.DataFrame:
    "Each method's figures over its `runs`, how many more tables were `refused`, and the first why."
    if rows := [row for run in runs for row in run.rows]:
        methods = pd.DataFrame(rows).groupby("method", sort=False)
        table = methods.mean().assign(length=methods["length"].median(), runs=methods.size())
    else:  # The cell keeps a row, so that it cannot vanish from the results.
        figures = dict.fromkeys(["coverage", "length", *WARNINGS], np.nan)
        table = pd.DataFrame(figures | {"runs": 0}, pd.Index(["no interval"], name="method"))
    refused = [run for run in runs if run.refusal]
    reasons = [
        [run.refusal for run in refused if all(row["method"] != method for row in run.rows)]
        for method in table.index
    ]
    first = [each[0] if each else "" for each in reasons]
    return table.assign(refused=[len(each) for each in reasons], refusal=first)


def measure(cell: Cell, share: float, jobs: int) -> pd.DataFrame:
    "A cell's figures, from this share of its runs."
    numbers = range(int(cell.runs * share))
    table = summarise(parallel_map(partial(one_run, cell), numbers, jobs, False))
    table["coverage_mcse"] = np.sqrt(table["coverage"] * (1 - table["coverage"]) / table["runs"])
    table = table.reset_index().assign(group=cell.group, design=cell.design).round(4)
    names = [
        "design",
        "method",
        "runs",
        "refused",
        "coverage",
        "coverage_mcse",
        "length",
        *WARNINGS,
    ]
    print(table[names].to_string(header=False, index=False), flush=True)
    return table[["group", *names, "refusal"]]


def main(name: str, cells: Sequence[Cell]) -> None:
    parser = argparse.ArgumentParser(description=f"Simulate the cells of {name}.")
    parser.add_argument("--only", default="", help="run the groups with this in their name")
    parser.add_argument("--share", type=float, default=1, help="of the runs; less is not stored")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    chosen = [cell for cell in cells if options.only in cell.group]
    table = pd.concat([measure(cell, options.share, options.jobs) for cell in chosen])
    if options.share == 1:
        path = RESULTS / f"{name}.csv"
        if options.only and path.exists():
            stored = pd.read_csv(path)
            table = pd.concat([stored[~stored["group"].isin(table["group"])], table])
        RESULTS.mkdir(exist_ok=True)
        table.to_csv(path, index=False)

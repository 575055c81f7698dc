"""The additive class: its length on real studies, its time, and how it grows with the rows.

The catheterisation study is read from rhc.csv.gz in CAUSAL_NOTEBOOKS_DATA, and skipped without it.
Every time includes `suggest_norm`, and is the processor's time.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Measures, main, observational, row

import causal_notebooks as cn

RHC = Path(os.environ.get("CAUSAL_NOTEBOOKS_DATA", "no such folder")) / "rhc.csv.gz"


def _additive(*columns: Any, **options: Any) -> cn.HonestResult:
    norm = cn.suggest_norm(*columns, additive=True, **options)
    return cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=True, **options)


def _timed(call: Callable[..., Any], *columns: Any, **options: Any) -> tuple[float, Any]:
    "The seconds and the result of a call that has been warmed up on a small study."
    call(*observational(300))
    start = time.process_time()
    result = call(*columns, **options)
    return time.process_time() - start, result


def _against_default(*columns: Any, estimand: str) -> Measures:
    seconds, honest = _timed(_additive, *columns, estimand=estimand)
    usual_seconds, usual = _timed(cn.average_effect, *columns, estimand=estimand)
    ratio = np.ptp(honest.ci) / np.ptp(usual.ci)
    return {"seconds": seconds, "time_ratio": seconds / usual_seconds, "length_ratio": ratio}


def smoking() -> Measures:
    data = cn.load_dataset("nhefs")
    covariates = data.columns.drop(["wt82_71", "qsmk", "death"])
    return _against_default(data, "wt82_71", "qsmk", covariates, estimand="ate")


def catheters() -> Measures:
    data = cn.read_table(RHC)
    covariates = data.columns.drop(["alive30", "RHC"])
    return _against_default(data, "alive30", "RHC", covariates, estimand="att")


def size(n: int) -> Measures:
    seconds, result = _timed(_additive, *observational(n, 10))
    return {"seconds": seconds, "bias_over_se": result.max_bias / result.se}


def report(run: Callable[..., Measures]) -> list[Measures]:
    studies = {"NHEFS": run("smoking")} | ({"RHC": run("catheters")} if RHC.exists() else {})
    small, large = run("size", 100_000), run("size", 1_000_000)
    rows = []
    for name, found in studies.items():
        rows += [
            row(name, found["seconds"], "s"),
            row(f"{name}, time against average_effect", found["time_ratio"], "times"),
            row(f"{name}, length against average_effect", found["length_ratio"], "times"),
        ]
    return [
        *rows,
        row("100,000 rows, ten covariates", small["seconds"], "s"),
        row("A million rows, ten covariates", large["seconds"], "s"),
        row("A million rows against 100,000", large["seconds"] / small["seconds"], "times"),
        row("A million rows, peak memory", large["gigabytes"], "GB"),
    ]


if __name__ == "__main__":
    main({case.__name__: case for case in (smoking, catheters, size)}, report)

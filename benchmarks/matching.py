"""Matching, beside other packages. PEERS names a Python that has causalinference and StatsPAI."""

import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import Measures, main, measure, observational, row, timed

import causal_notebooks as cn

HERE = Path(__file__).parent


def replacing(n: int, covariates: int = 5, levels: int = 0) -> Measures:
    columns = observational(n, covariates, levels)
    cn.matching_effect(*observational(200))
    seconds, fit = timed(
        lambda: cn.matching_effect(*columns, estimand="ate", metric="standardized")
    )
    return {"seconds": seconds, "estimate": fit.estimate}


def many_covariates(covariates: int) -> Measures:
    "The whole call, beside scikit-learn's four searches alone."
    from sklearn.neighbors import NearestNeighbors

    data, _, _, names = observational(50_000, covariates)
    arms = [(arm[names] / data[names].std()).to_numpy() for _, arm in data.groupby("d")]

    def search() -> float:
        total = 0.0
        for sign, own, other in ((1, 0, 1), (-1, 1, 0)):
            index = NearestNeighbors(n_jobs=-1).fit(arms[own])
            found = index.kneighbors(arms[other], 1, return_distance=False)[:, 0]
            index.kneighbors(arms[own], 3)
            y = [data["y"][data["d"] == arm].to_numpy() for arm in (own, other)]
            total += sign * np.sum(y[1] - y[0][found])
        return total / len(data)

    seconds, estimate = timed(search)
    return {
        "ratio": speedup(replacing(50_000, covariates), {"seconds": seconds, "estimate": estimate})
    }


def with_option(option: int, count: int, covariates: int, n: int) -> Measures:
    "The time with `exact` (option 0) or `cluster` (1) over the time without."
    data, *names = observational(n, covariates)
    data["group"] = np.arange(n) % count
    plain = timed(lambda: cn.matching_effect(data, *names))[0]
    more = {["exact", "cluster"][option]: "group", "unmatched": "drop"}
    return {"ratio": timed(lambda: cn.matching_effect(data, *names, **more))[0] / plain}


def bias_check(n: int, covariates: int, levels: int, on_score: bool) -> Measures:
    "The time that the check adds to a call, over the time of the call without it."
    from causal_notebooks.matching import matched_design

    columns = observational(n, covariates, levels, share=0.33)
    options = {"metric": "logit", "replace": False} if on_score else {}
    cn.matching_effect(*observational(200, share=0.33), **options)
    spent, check = [], matched_design.bias_warnings

    def clocked(*arguments: Any) -> list[str]:
        start = time.process_time()
        found = check(*arguments)
        spent.append(time.process_time() - start)
        return found

    shares = []
    with patch.object(matched_design, "bias_warnings", clocked):
        for _ in range(5):
            start = time.process_time()
            cn.matching_effect(*columns, **options)
            shares.append(spent[-1] / (time.process_time() - start - spent[-1]))
    return {"ratio": float(np.median(shares))}


def greedy(n: int, on_score: bool) -> Measures:
    options = {"metric": "logit" if on_score else "mahalanobis", "replace": False}
    cn.matching_effect(*observational(200, share=0.33), **options)
    columns = observational(n, share=0.33)
    seconds, fit = timed(lambda: cn.matching_effect(*columns, **options))
    return {"seconds": seconds, "estimate": fit.estimate}


def optimal() -> Measures:
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    options = {"metric": "euclidean", "replace": False, "algorithm": "optimal"}
    cn.matching_effect(*observational(200, share=0.33), **options)
    data, _, _, names = columns = observational(20_000, share=0.33)
    seconds, fit = timed(lambda: cn.matching_effect(*columns, **options))

    def dense() -> float:
        table = cdist(data.query("d == 1")[names], data.query("d == 0")[names])
        return table[linear_sum_assignment(table)].sum()

    ours = {"seconds": seconds, "estimate": fit.matches()["distance"].sum()}
    return ours | {"ratio": speedup(ours, dict(zip(("seconds", "estimate"), timed(dense))))}


def paired(pairs: int) -> Measures:
    data = cn.designs.paired(np.random.default_rng(0), pairs).data
    return {"seconds": timed(lambda: cn.paired_effect(data, "y", "d", "x1", pair="pair"))[0]}


def speedup(ours: Measures, theirs: Measures, tolerance: float = 1e-8) -> float:
    "A time counts only beside the same answer."
    if not math.isclose(ours["estimate"], theirs["estimate"], rel_tol=tolerance):
        raise SystemExit(
            f"The other package gives {theirs['estimate']}, and we give {ours['estimate']}."
        )
    return theirs["seconds"] / ours["seconds"]


def has_r(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def against_peers(case: Callable[..., Measures], path: Path) -> list[Measures]:
    observational(20_000)[0].to_csv(path, index=False)
    ours, python = case("replacing", 20_000), os.environ.get("PEERS")
    peers = {
        name: measure(python, HERE / "peer.py", name, path)
        for name in ("causalinference", "statspai")
        if python
    }
    if has_r("Matching"):
        peers["R's Matching"] = measure("Rscript", HERE / "peer.R", path)
    rows = [row("With replacement, 20,000 rows", ours["seconds"], "s")]
    rows += [
        row(f"... against {name} {p['version']}", speedup(ours, p), "times as fast")
        for name, p in peers.items()
    ]
    observational(100_000, share=0.33)[0].to_csv(path, index=False)
    for on_score, words in ((1, "a score"), (0, "covariates")):
        ours = case("greedy", 100_000, on_score)
        rows.append(row(f"Greedy on {words}, 100,000 rows", ours["seconds"], "s"))
        if has_r("MatchIt"):
            theirs = measure("Rscript", HERE / "matchit.R", path, on_score)
            # MatchIt's search on a score alone can miss the nearest control.
            ratio = speedup(ours, theirs, 1e-2 if on_score else 1e-8)
            rows.append(row(f"... against MatchIt {theirs['version']}", ratio, "times as fast"))
    return rows


def report(case: Callable[..., Measures]) -> list[Measures]:
    with tempfile.TemporaryDirectory() as folder:
        rows = against_peers(case, Path(folder, "study.csv"))
    best = case("optimal")
    rows.append(row("Optimal, 20,000 rows", best["seconds"], "s"))
    rows.append(row("... against SciPy's dense assignment", best["ratio"], "times as fast"))
    for count in (20, 50):
        what = f"With replacement, 50,000 rows, {count} covariates, against scikit-learn's search"
        rows.append(row(what, case("many_covariates", count)["ratio"], "times as fast"))
    for count in (4, 500):
        what = f"exact= with {count} cells, 50,000 rows, ten covariates"
        rows.append(
            row(what, case("with_option", 0, count, 10, 50_000)["ratio"], "times the time without")
        )
    for count in (100, 10_000):
        what = f"cluster= with {count:,} clusters, 100,000 rows"
        rows.append(
            row(what, case("with_option", 1, count, 5, 100_000)["ratio"], "times the time without")
        )
    checked = {
        "20,000 rows": (20_000, 5, 0, 0),
        "20,000 rows, greedy on a score": (20_000, 5, 0, 1),
        "20,000 rows, greedy on a score of 20 covariates": (20_000, 20, 0, 1),
        "200,000 rows, discrete": (200_000, 5, 4, 0),
    }
    for what, words in checked.items():
        share = case("bias_check", *words)["ratio"]
        rows.append(row(f"The bias check, {what}", share, "of the time without"))
    large = {
        "With replacement, a million rows": ("replacing", 10**6),
        "With replacement, a million rows, discrete": ("replacing", 10**6, 5, 4),
        "Greedy on a score, a million rows": ("greedy", 10**6, 1),
        "Greedy on covariates, a million rows": ("greedy", 10**6, 0),
        "A paired experiment, 500,000 pairs": ("paired", 500_000),
    }
    for what, words in large.items():
        found = case(*words)
        rows += [row(what, found["seconds"], "s"), row("... peak memory", found["gigabytes"], "GB")]
    return rows


if __name__ == "__main__":
    main(globals(), report)

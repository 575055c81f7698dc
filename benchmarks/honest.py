"""Honest intervals: the solver, the audit, the breakdown point, and the first call."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measuring import Measures, main, observational, row, timed

import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES, NSW_NORM

NSW = {"outcome": "re78", "treatment": "treated", "covariates": NSW_COVARIATES}
NSW |= {"metric": NSW_NORM, "lipschitz": 1}
EXAMPLE = """
import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES, NSW_NORM
nsw = cn.load_dataset("nsw")
cn.honest_effect(nsw, "re78", "treated", NSW_COVARIATES, metric=NSW_NORM, lipschitz=1)
"""


def _honest(columns: tuple[Any, ...], **options: Any) -> Callable[[], Any]:
    return partial(
        cn.honest_effect, *columns, **{"metric": "standardized", "lipschitz": 1} | options
    )


def _compile() -> None:
    for covariates in (1, 2):
        _honest(observational(300, covariates), lipschitz=0.01)()


def _check_share(work: Callable[[], Any]) -> Measures:
    "The call's time, and how many times longer it is for checking the constant."
    from causal_notebooks.honest.constant import check_constant

    seconds, fit = timed(work)
    check = timed(lambda: check_constant(fit._problem, fit.lipschitz, fit.weights.to_numpy()), 1)[0]
    return {"seconds": seconds, "estimate": fit.estimate, "check": seconds / (seconds - check)}


def optimum(n: int, covariates: int = 5, lipschitz: float = 1, clusters: int = 0) -> Measures:
    _compile()
    data, *names = observational(n, covariates)
    data["group"] = np.arange(n) % max(clusters, 1)
    return _check_share(
        _honest((data, *names), lipschitz=lipschitz, cluster="group" if clusters else None)
    )


def nsw(variant: int) -> Measures:
    _compile()
    data = cn.load_dataset("nsw")
    options = [{}, {"linear": True}, {"monotone": ["education", "re74", "re75"]}][variant]
    return _check_share(partial(cn.honest_effect, data, **NSW, **options))


def audit(n: int) -> Measures:
    _compile()
    data, _, _, names = columns = observational(n)
    weights = np.linalg.pinv(np.c_[data["d"], np.ones(n), data[names]])[0]
    seconds, fit = timed(
        lambda: cn.honest_interval(*columns, weights=weights, metric="standardized", lipschitz=1)
    )
    return {"seconds": seconds, "gap": float(fit.notes[0].split()[-1].rstrip("%."))}


def breakdown(survey: int) -> Measures:
    cn.honest_matching(cn.load_dataset("nsw"), **NSW | {"lipschitz": 0.1})
    fit = cn.honest_matching(cn.load_dataset(["nsw", "nsw_cps"][survey]), **NSW)
    return {"seconds": timed(fit.breakdown, 0)[0]}


def first_call() -> Measures:
    "The README's example in a new process, from its start to its end."
    return {
        "seconds": timed(lambda: subprocess.run([sys.executable, "-c", EXAMPLE], check=True), 0)[0]
    }


def honest_direct(n: int) -> Measures:
    "Theorem 2.2 in cvxpy, given the best delta and only its treated-by-control constraints."
    import cvxpy as cp
    from scipy.spatial.distance import cdist

    data, _, _, names = columns = observational(n)
    fast, treated = _honest(columns)(), data["d"].to_numpy() == 1
    sigma = np.sqrt((fast.worst_rmse**2 - fast.max_bias**2) / (fast.weights**2).sum())
    x, y = (data[names] / data[names].std()).to_numpy(), data["y"].to_numpy()

    def solve() -> float:
        own, missing, controls = (
            cp.Variable(),
            cp.Variable(treated.sum()),
            cp.Variable((~treated).sum()),
        )
        limits = [
            missing[:, None] - controls[None] <= cdist(x[treated], x[~treated]),
            cp.norm(cp.hstack([np.sqrt(treated.sum()) * own, controls])) <= sigma * fast.delta / 2,
        ]
        cp.Problem(cp.Maximize(own + cp.mean(missing)), limits).solve(solver=cp.SCS, eps=1e-5)
        return float(y[treated].mean() - controls.value @ y[~treated] / controls.value.sum())

    return dict(zip(("seconds", "estimate"), timed(solve)))


def report(case: Callable[..., Measures]) -> list[Measures]:
    with tempfile.TemporaryDirectory() as empty:
        rows = [
            row(
                "The README's example, with nothing compiled yet",
                case("first_call", NUMBA_CACHE_DIR=empty)["seconds"],
                "s",
            )
        ]
    plain, large = case("nsw", 0), case("optimum", 100_000)
    for what, found in (("NSW", plain), ("100,000 rows", large)):
        rows += [
            row(what, found["seconds"], "s"),
            row("... checking the constant", found["check"], "times the time without"),
        ]
    for count in (100, 10_000):
        ratio = case("optimum", 100_000, 5, 1, count)["seconds"] / large["seconds"]
        rows.append(row(f"... with {count:,} clusters", ratio, "times the time without"))
    found = case("audit", 100_000)
    rows.append(
        row(
            "Audit of least squares, 100,000 rows",
            found["seconds"] / large["seconds"],
            "times honest_effect's time",
        )
    )
    rows += [
        row("... proven gap", found["gap"], "%"),
        row("... peak memory", found["gigabytes"], "GB"),
    ]
    for n, covariates, constant in ((50_000, 5, 0.001), (20_000, 1, 0.01)):
        ratio = (
            case("optimum", n, covariates, constant)["seconds"]
            / case("optimum", n, covariates)["seconds"]
        )
        what = f"C = {constant}, {n:,} rows, {covariates} covariate{'s' * (covariates > 1)}"
        rows.append(row(what, ratio, "times the time at C = 1"))
    for what, words in {
        "NSW with linear=": ("nsw", 1),
        "NSW with monotone=": ("nsw", 2),
        "breakdown() after honest_matching, on nsw": ("breakdown", 0),
        "breakdown() after honest_matching, on nsw_cps": ("breakdown", 1),
    }.items():
        rows.append(row(what, case(*words)["seconds"], "s"))
    ours, theirs = case("optimum", 1000), case("honest_direct", 1000)
    if not np.isclose(ours["estimate"], theirs["estimate"], rtol=1e-3):
        raise SystemExit(f"cvxpy gives {theirs['estimate']}, and we give {ours['estimate']}.")
    rows.append(
        row(
            "1,000 rows, against the theorem in cvxpy",
            theirs["seconds"] / ours["seconds"],
            "times as fast",
        )
    )
    found = case("optimum", 10**6)
    return [
        *rows,
        row("A million rows", found["seconds"], "s"),
        row("... peak memory", found["gigabytes"], "GB"),
    ]


if __name__ == "__main__":
    main(globals(), report)

"""Least squares with fixed effects, beside pyfixest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from measuring import Measures, main, row, timed

import causal_notebooks as cn

NAMES = ["a", "b", "c"]


def firms(n: int) -> pd.DataFrame:
    "Ten units for each firm, on average."
    rng = np.random.default_rng(0)
    firm = rng.integers(n // 10, size=n)
    level = rng.normal(size=n // 10)[firm]
    x = rng.normal(size=(n, len(NAMES)))
    d = 1 * (rng.logistic(size=n) < level / 2 + x[:, 0] / 2)
    y = level + x.sum(axis=1) + d + rng.normal(size=n)
    return pd.DataFrame(x, columns=NAMES).assign(y=y, d=d, firm=firm)


def ours(data: pd.DataFrame) -> Any:
    options = {"method": "least_squares", "fixed_effects": "firm", "cluster": "firm"}
    return cn.average_effect(data, "y", "d", NAMES, **options)


def alone(n: int) -> Measures:
    return {"estimate": ours(firms(n)).estimate}


def beside_peer(n: int) -> Measures:
    from pyfixest import feols

    data = firms(n)
    seconds, fit = timed(lambda: ours(data), 15)
    theirs, peer = timed(lambda: feols("y ~ d + a + b + c | firm", data, vcov={"CRV1": "firm"}), 15)
    assert np.isclose(fit.estimate, peer.coef()["d"]) and np.isclose(fit.se, peer.se()["d"], 0.01)
    return {"ours": seconds, "peer": theirs}


def report(run: Callable[..., Measures]) -> list[Measures]:
    times = run("beside_peer", 1_000_000)
    return [
        row("least squares, 1,000,000 rows in 100,000 groups", times["ours"], "s"),
        row("the same over pyfixest", times["ours"] / times["peer"], "ratio"),
        row("the same, peak memory", run("alone", 1_000_000)["gigabytes"], "GB"),
    ]


if __name__ == "__main__":
    main({case.__name__: case for case in (alone, beside_peer)}, report)

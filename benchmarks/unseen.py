"""Censored and incomplete outcomes, beside the same call on a plain one."""

from collections.abc import Callable

import numpy as np
from measuring import Measures, main, observational, row, timed

import causal_notebooks as cn

OUTCOMES = {
    "plain": "y",
    "Survival": cn.Survival("time", "died", 1),
    "Incomplete": cn.Incomplete("seen"),
}
CALLS = {
    "average_effect": cn.average_effect,
    "least squares": lambda *columns: cn.average_effect(*columns, method="least_squares"),
    "matching": cn.matching_effect,
}


def one(call: str, outcome: str, n: int) -> Measures:
    data, _, _, names = observational(n)
    rng, risk = np.random.default_rng(0), data[names[0]]
    true, leaves = rng.exponential(np.exp(-risk)), rng.exponential(np.exp(1 - risk))
    data = data.assign(time=np.minimum(true, leaves), died=true <= leaves)
    data["seen"] = data["y"].where(leaves > 0.5)
    CALLS[call](data.head(500), OUTCOMES[outcome], "d", names)
    return {"seconds": timed(lambda: CALLS[call](data, OUTCOMES[outcome], "d", names))[0]}


def report(run: Callable[..., Measures]) -> list[Measures]:
    rows = []
    for call in CALLS:
        for n in (3000, 100_000):
            times = {name: run("one", f'"{call}"', f'"{name}"', n)["seconds"] for name in OUTCOMES}
            for name in ("Survival", "Incomplete"):
                what = f"{name} over a plain outcome: {call}, {n:,} rows"
                rows.append(row(what, times[name] / times["plain"], "ratio"))
    for name in ("Survival", "Incomplete"):
        tenth, million = (run("one", '"average_effect"', f'"{name}"', n) for n in (10**5, 10**6))
        ratio = million["seconds"] / tenth["seconds"]
        rows.append(row(f"{name}, 1,000,000 rows over 100,000", ratio, "ratio"))
        rows.append(row(f"{name}, 1,000,000 rows, peak memory", million["gigabytes"], "GB"))
    return rows


if __name__ == "__main__":
    main({"one": one}, report)

"""Accuracy, coverage and false findings of `conditional_effect`, beside a causal forest.

Run: python simulations/conditional.py [RUNS]. It needs econml, and writes results/conditional.csv.
The forest is slow, so it sees only the first draws of a design. The group "predict, same draws"
compares the two on exactly those. A band is scored in the runs that choose one index. For the
groups "no false finding", "right dimension" and "no warning", coverage is the share of such runs.
A warning counts only if it names a cause that the design has: see `causes`.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

Rng = np.random.Generator
Record = dict[str, object]
SEED, NEW_ROWS = 2026, 500
COLUMNS = "group design method runs coverage coverage_mcse length warned covered_or_warned rmse"


def table(
    rng: Rng, x: np.ndarray, d: np.ndarray, base: np.ndarray, effect: np.ndarray
) -> pd.DataFrame:
    y = base + d * effect + rng.normal(size=len(x))
    data = pd.DataFrame(x, columns=cn.designs.names(x.shape[1]))
    return data.assign(y=y, d=1 * d, effect=effect)


def paper(rng: Rng, n: int, model: str) -> cn.designs.Draw:
    "M1 or M2. The average effect is zero in both."
    return cn.designs.Draw(cn.designs.multi_index(rng, n, model).data, 0.0)


def schools(rng: Rng, n: int, count: int, whole: bool, slope: float) -> cn.designs.Draw:
    "Schools of unequal size share a shock, a covariate, and a shift in the effect."
    school = rng.choice(count, n, p=rng.dirichlet(np.full(count, 5.0)))
    trait, shock, shift = rng.normal(size=(3, count))
    x = np.column_stack([rng.normal(size=(n, 3)), trait[school]])
    d = rng.random(n) < expit(x[:, 1] / 2)
    if whole:
        d = (np.argsort(np.argsort(trait / 2 + rng.logistic(size=count))) >= count / 2)[school]
    base = x[:, 1] + x[:, 3] / 2 + 0.6 * shock[school] + 0.3 * d * shift[school]
    return cn.designs.Draw(table(rng, x, d, base, 1 + slope * x[:, 0]).assign(school=school), 1.0)


def pairs(rng: Rng, n: int, size: int, slope: float) -> cn.designs.Draw:
    "Pairs of villages, each of `size` people, that share a large shock and a covariate."
    village = np.arange(n) // size
    pair = village // 2
    trait, shock = rng.normal(size=(2, pair.max() + 1))
    x = np.column_stack([rng.normal(size=(n, 2)), trait[pair]])
    d = village % 2 == rng.integers(2, size=len(trait))[pair]
    data = table(rng, x, d, x[:, 1] + 1.5 * shock[pair], 1 + slope * x[:, 0])
    return cn.designs.Draw(data.assign(village=village, pair=pair), 1.0)


def wide(rng: Rng, n: int, slope: float) -> cn.designs.Draw:
    "Fifty correlated covariates, of which five confound and two move the effect."
    x = 0.5 * rng.normal(size=(n, 1)) + 0.75**0.5 * rng.normal(size=(n, 50))
    d = rng.random(n) < expit(x[:, :5].sum(axis=1) / 5)
    effect = 1 + slope * np.tanh(x[:, 4] - x[:, 20])
    return cn.designs.Draw(
        table(rng, x, d, x[:, :5].sum(axis=1) / 2 + np.abs(x[:, 7]), effect), 1.0
    )


def labelled(rng: Rng, n: int, slope: float) -> cn.designs.Draw:
    "A skewed income, a flag and eight regions, with noise that grows with income."
    x = np.column_stack([rng.lognormal(0, 0.7, n), rng.random(n) < 0.3, rng.normal(size=n)])
    region = rng.integers(8, size=n)
    d = rng.random(n) < expit(np.log(x[:, 0]) / 2 + region / 8 - 1)
    effect = 1 + slope * ((region < 2) * (1 + x[:, 1]) - 0.325)
    base = np.log(x[:, 0]) + region % 3 + x[:, 0] * rng.normal(size=n) / 2
    data = table(rng, x, d, base, effect).assign(x4=np.array(list("abcdefgh"))[region])
    return cn.designs.Draw(data, 1.0)


def noisy(model: str) -> partial:
    return partial(cn.designs.noisy_effect, model=model)


BY_SCHOOL, BY_PAIR = {"cluster": "school"}, {"cluster": "village", "strata": "pair"}
# Each design's draw, rows and options.
RACED = {m: (noisy(m), 1000, {}) for m in ["A", "B", "C", "D", "weak", "binary", "step", "U"]}
RACED |= {m: (partial(paper, model=m), 1000, {}) for m in ["M1", "M2"]}
DESIGNS = RACED | {"A, 150 rows": (noisy("A"), 150, {}), "C, 150 rows": (noisy("C"), 150, {})}
for slope, suffix in ((0.7, ""), (0.0, ", constant effect")):
    for name, (design, rows, options) in {
        "50 schools treated whole": (partial(schools, count=50, whole=True), 800, BY_SCHOOL),
        "12 schools treated whole": (partial(schools, count=12, whole=True), 400, BY_SCHOOL),
        "30 schools treated within": (partial(schools, count=30, whole=False), 600, BY_SCHOOL),
        "200 pairs": (partial(pairs, size=1), 400, {"strata": "pair"}),
        "40 pairs of villages": (partial(pairs, size=8), 640, BY_PAIR),
        "50 covariates": (wide, 600, {}),
        "labels and skew": (labelled, 800, {}),
    }.items():
        DESIGNS[name + suffix] = partial(design, slope=slope), rows, options
DIMENSIONS = {"M1": 1, "M2": 2}


def causes(name: str, group: str) -> list[str]:
    "The codes of the warnings that are about a reason for this design's intervals to miss."
    codes = ["few-clusters"] if name.startswith("12 schools") else []
    if group.startswith("band") and name in ("step", "labels and skew"):
        codes.append("effect-jumps")
    if group.startswith("band") and name.endswith("constant effect"):
        codes.append("weak-signal")
    return codes


def score(group: str, method: str, limits: np.ndarray, truth: object) -> Record:
    "One run's record, from rows of estimates and their two limits."
    estimate, low, high = np.atleast_2d(limits).T
    return {
        "group": group,
        "method": method,
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "length": np.mean(high - low),
        "rmse": np.mean((estimate - truth) ** 2) ** 0.5,
    }


def band_truth(fit: object, many: pd.DataFrame, names: list[str], grid: np.ndarray) -> np.ndarray:
    "The true mean effect at values of the reported index, by local lines through a large draw."
    coded = pd.get_dummies(many[names], prefix_sep="=", dtype=float)
    index = coded[fit.basis.index].to_numpy() @ fit.basis["index 1"].to_numpy()
    order = np.argsort(index)
    index, effect, means = index[order], many["effect"].to_numpy()[order], []
    for value, place in zip(grid, np.searchsorted(index, grid)):
        near = slice(max(place - 400, 0), place + 400)
        terms = np.vander(index[near] - value, 2)
        means.append(np.linalg.lstsq(terms, effect[near], rcond=None)[0][1])
    return np.array(means)


def band_records(fit: object, many: pd.DataFrame, names: list[str]) -> list[Record]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cn.InferenceWarning)
        band = fit.band(20).query("not outside_support")
    if band.empty:
        return []
    truth, records = band_truth(fit, many, names, band["index_value"].to_numpy()), []
    for group, prefix in (("band, pointwise", "ci"), ("band, uniform", "band")):
        limits = band[["estimate", f"{prefix}_low", f"{prefix}_high"]].to_numpy()
        record = score(group, "conditional_effect", limits, truth)
        records.append(record | {"said": [*fit.warnings, *(w.message for w in caught)]})
    records[1]["coverage"] = records[1]["coverage"] == 1
    return records


def forest_records(data: pd.DataFrame, new: pd.DataFrame, names: list[str]) -> list[Record]:
    from econml.dml import CausalForestDML

    forest = CausalForestDML(discrete_treatment=True, n_estimators=400, random_state=0, n_jobs=1)
    forest.fit(data["y"], data["d"], X=data[names])
    limits = np.column_stack([forest.effect(new[names]), *forest.effect_interval(new[names])])
    return [score("predict, same draws", "causal forest", limits, new["effect"].to_numpy())]


def one_run(name: str, forest_runs: int, run: int) -> list[Record]:
    warnings.simplefilter("ignore")
    design, rows, options = DESIGNS[name]
    rng = np.random.default_rng([SEED, list(DESIGNS).index(name), run])
    (data, average), many = design(rng, rows), design(rng, 40_000).data
    names, new = [c for c in data if c.startswith("x")], many.sample(NEW_ROWS, random_state=rng)
    fit = cn.conditional_effect(data, "y", "d", names, seed=run, **options)
    ours, ends = "conditional_effect", ["estimate", "ci_low", "ci_high"]
    predicted = score("predict", ours, fit.predict(new)[ends].to_numpy(), new["effect"].to_numpy())
    records = [score("average effect", ours, fit.tidy()[ends].to_numpy(), average), predicted]
    if fit.dimension == 1:
        records += band_records(fit, many, names)
    if not np.ptp(data["effect"]):
        records.append(
            {"group": "no false finding", "method": ours, "coverage": fit.p_value >= 0.05}
        )
    if name in DIMENSIONS:
        right = fit.dimension == DIMENSIONS[name]
        records.append({"group": "right dimension", "method": ours, "coverage": right})
    if raced := name in RACED and run < forest_runs:
        records.append(predicted | {"group": "predict, same draws"})
    records.append({"group": "no warning", "method": ours, "coverage": not fit.warnings})
    for record in records:
        said = {getattr(each, "code", "") for each in record.pop("said", fit.warnings)}
        record["warned"] = bool(said & set(causes(name, record["group"])))
    records += forest_records(data, new, names) if raced else []
    return [record | {"design": name} for record in records]


def summarise(records: list[Record]) -> pd.DataFrame:
    "One row a cell. The RMSE of a curve is the mean over runs; the average effect's is pooled."
    runs = pd.DataFrame(records).astype({"coverage": float, "warned": float})
    runs["covered_or_warned"] = np.maximum(runs["coverage"], runs["warned"])
    together = runs.assign(design="all designs together", length=np.nan, rmse=np.nan)
    runs = pd.concat([runs, together])
    cells = runs.assign(square=runs["rmse"] ** 2).groupby(["group", "design", "method"], sort=False)
    summary = cells.mean().assign(runs=cells.size(), coverage_mcse=cells["coverage"].sem())
    summary = summary.reset_index().sort_values("group", kind="stable")
    pooled = summary["group"] == "average effect"
    summary["rmse"] = summary["rmse"].mask(pooled, summary["square"] ** 0.5)
    return summary[COLUMNS.split()]


def main(runs: int) -> None:
    records = []
    for name in DESIGNS:
        for found in parallel_map(partial(one_run, name, max(runs // 5, 1)), range(runs), -1):
            records += found
        print(name, flush=True)
    summary, path = summarise(records), Path(__file__).parent / "results" / "conditional.csv"
    path.parent.mkdir(exist_ok=True)
    summary.to_csv(path, index=False, float_format="%.4g")
    print(summary.to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)

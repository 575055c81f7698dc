"""`average_effect` on the 77 studies of the 2016 ACIC competition, beside its 24 entrants.

Run: python simulations/acic_average.py. It needs the folder acic2016 in CAUSAL_NOTEBOOKS_DATA, and
writes results/acic/average.csv and entrants.csv. Errors and lengths are in standard deviations of
the outcome, and the truth is the mean effect among the treated.
"""

import warnings

import pandas as pd
from acic import FOLDER, RESULTS, SETTINGS, load
from grid import names_cause

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

METHODS = ["doubly_robust", "least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]


def scored(study: tuple, estimate: float, low: float, high: float) -> dict[str, float]:
    data, _, truth = study
    scale = data["y"].std()
    return {
        "error": (estimate - truth) / scale,
        "length": (high - low) / scale,
        "covered": low <= truth <= high,
    }


def ours(setting: int) -> list[dict[str, object]]:
    data, covariates, _ = study = load(setting)
    rows = []
    for method in METHODS:
        try:
            with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
                fit = cn.average_effect(data, "y", "d", covariates, method=method)
            row = scored(study, fit.estimate, *fit.ci) | {"refused": False}
            row["warned_of_bias"] = names_cause(fit.warnings, ["leftover-bias", "missed-pattern"])
            row["warned"] = bool(fit.warnings)
        except cn.InputError:
            row = {"refused": True}
        rows.append({"setting": setting, "method": method} | row)
    return rows


def entrants() -> pd.DataFrame:
    studies = {setting: load(setting) for setting in SETTINGS}
    answers = pd.read_csv(FOLDER / "entrants.csv")
    rows = [scored(studies[a.setting], a.estimate, a.low, a.high) for a in answers.itertuples()]
    runs = pd.DataFrame(rows).assign(square=lambda t: t["error"] ** 2).groupby(answers["method"])
    means = runs.mean()
    return pd.DataFrame(
        {"rmse": means["square"] ** 0.5, "coverage": means["covered"], "length": means["length"]}
    )


if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    table = pd.DataFrame([row for rows in parallel_map(ours, SETTINGS) for row in rows])
    table.to_csv(RESULTS / "average.csv", index=False, float_format="%.5g")
    entrants().to_csv(RESULTS / "entrants.csv", float_format="%.5g")

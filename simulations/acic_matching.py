"""`matching_effect` on the 77 studies of the 2016 ACIC competition.

Run: python simulations/acic_matching.py. It needs the folder acic2016 in CAUSAL_NOTEBOOKS_DATA, and
writes results/acic/matching.csv. Errors and lengths are in standard deviations of the outcome, and
the truth is the mean effect among the treated. A miss is silent if the bias check did not warn.
"""

import warnings

import pandas as pd
from acic import RESULTS, SETTINGS, load
from acic_average import scored
from grid import names_cause

import causal_notebooks as cn

METHODS = {
    "matching": {},
    "adjusted matching": {"bias_adjust": True},
    "flexibly adjusted matching": {"bias_adjust": "flexible"},
    "logit matching": {"metric": "logit"},
}
BIAS_CHECK = ["leftover-bias", "missed-pattern"]


def one_study(setting: int) -> list[dict[str, object]]:
    data, covariates, _ = study = load(setting)
    rows = []
    for method, options in METHODS.items():
        try:
            with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
                fit = cn.matching_effect(data, "y", "d", covariates, **options)
            row = scored(study, fit.estimate, *fit.ci) | {"refused": False}
            row["warned_of_bias"] = names_cause(fit.warnings, BIAS_CHECK)
            row["silent_miss"] = not (row["covered"] or row["warned_of_bias"])
        except cn.InputError:
            row = {"refused": True, "covered": False}
        rows.append({"setting": setting, "method": method} | row)
    return rows


if __name__ == "__main__":
    table = pd.DataFrame([row for setting in SETTINGS for row in one_study(setting)])
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "matching.csv", index=False, float_format="%.5g")
    figures = table.drop(columns="setting").set_index("method").astype(float)
    means = figures.assign(error=figures["error"] ** 2).groupby("method", sort=False).mean()
    print(means.assign(error=means["error"] ** 0.5).rename(columns={"error": "rmse"}).round(3))

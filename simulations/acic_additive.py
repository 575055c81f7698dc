"""The additive honest interval, with suggested slopes, on the 77 studies of the 2016 ACIC contest.

Run: python simulations/acic_additive.py. It needs the folder acic2016 in CAUSAL_NOTEBOOKS_DATA, and
writes results/acic/additive.csv. The truth is the mean effect among the treated. `error` and
`length` are in standard deviations of the outcome, and the other figures in its own units.
"""

import warnings

import pandas as pd
from acic import RESULTS, SETTINGS, load
from acic_average import scored
from grid import names_cause

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map


def analyse(setting: int) -> dict[str, object]:
    data, covariates, truth = study = load(setting)
    columns = data, "y", "d", covariates
    with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
        norm = cn.suggest_norm(*columns, additive=True)
        fit = cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=True)
    row = {"setting": setting, "method": "additive_honest", "truth": truth}
    row |= {"estimate": fit.estimate, "ci_low": fit.ci[0], "ci_high": fit.ci[1]}
    row |= {"se": fit.se, "max_bias": fit.max_bias, **scored(study, fit.estimate, *fit.ci)}
    return row | {"warned_of_bias": names_cause(fit.warnings, ["leftover-bias"])}


if __name__ == "__main__":
    table = pd.DataFrame(parallel_map(analyse, SETTINGS))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "additive.csv", index=False, float_format="%.6g")
    print(table[["covered", "length", "warned_of_bias"]].mean().to_string())
    print(f"RMSE {(table['error'] ** 2).mean() ** 0.5:.4f}")

"""The 32 studies of the 2017 ACIC competition, in whose even settings treatment follows prognosis.

Run: python simulations/acic_2017.py. It needs the folder acic2017 in CAUSAL_NOTEBOOKS_DATA, and
writes results/acic/2017.csv. The truth is the mean effect among the treated.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from acic import FOLDER, RESULTS

import causal_notebooks as cn
from causal_notebooks.core.parallel import parallel_map

STUDIES = FOLDER.with_name("acic2017")


def ours(setting: int) -> list[dict[str, object]]:
    x = pd.read_csv(STUDIES / "x.csv")
    data = x.join(pd.read_csv(STUDIES / f"setting_{setting:02d}.csv.gz"))
    columns, truth = (data, "y", "z", list(x)), data["alpha"][data["z"] == 1].mean()
    with warnings.catch_warnings(action="ignore", category=cn.InferenceWarning):
        fits = {"default": cn.average_effect(*columns)}
        for additive in (True, "score"):
            name = f"honest, additive={additive!r}"
            fits[name] = cn.honest_effect(*columns, metric="suggested", additive=additive)
        effects = cn.conditional_effect(*columns).predict(x)["estimate"]
    rows = [
        {"method": name, "error": fit.estimate - truth, "length": np.ptp(fit.ci)}
        | {"covered": fit.ci[0] <= truth <= fit.ci[1], "warned": bool(fit.warnings)}
        for name, fit in fits.items()
    ]
    rows.append({"method": "conditional", "error": np.mean((effects - data["alpha"]) ** 2) ** 0.5})
    return [{"setting": setting} | row for row in rows]


if __name__ == "__main__":
    if not STUDIES.is_dir():
        print("Skipped: put acic2017, from the R package aciccomp2017, in CAUSAL_NOTEBOOKS_DATA.")
        sys.exit(0)
    table = pd.DataFrame([row for rows in parallel_map(ours, range(1, 33), -1) for row in rows])
    table.to_csv(RESULTS / "2017.csv", index=False, float_format="%.5g")

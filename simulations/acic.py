"""The 2016 ACIC competition's studies, from the folder named by CAUSAL_NOTEBOOKS_DATA."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(os.environ.get("CAUSAL_NOTEBOOKS_DATA", "no such folder")) / "acic2016"
RESULTS = Path(__file__).with_name("results") / "acic"
SETTINGS = range(1, 78)


def load(setting: int) -> tuple[pd.DataFrame, list[str], float]:
    "One study's table, its covariates, and the mean effect among its treated units."
    if not FOLDER.is_dir():
        print("Skipped: put acic2016, from the R package aciccomp2016, in CAUSAL_NOTEBOOKS_DATA.")
        sys.exit(0)
    x, s = pd.read_csv(FOLDER / "x.csv"), pd.read_csv(FOLDER / f"setting_{setting:02d}.csv.gz")
    data = x.assign(y=np.where(s["z"], s["y1"], s["y0"]), d=s["z"])
    return data, list(x), (s["y1"] - s["y0"])[s["z"] == 1].mean()

"""The first stage's additive model beside scikit-learn's models of the same job.

Run: python simulations/first_stage.py [RUNS]. It writes results/first_stage/errors.csv. An error is
the mean squared distance from the truth on new rows, over the truth's variance: 1 is no better
than a constant.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from causal_notebooks.core.fitting.outcomes import fit_arms
from causal_notebooks.core.fitting.propensity import curved_logistic
from causal_notebooks.core.fitting.shrinkage import Sample
from causal_notebooks.core.parallel import single_threaded_algebra

Fit = Callable[[np.ndarray], np.ndarray]
NEW_ROWS = 2000
# Each design's rows, covariates, log odds of treatment at the centre, and shape.
DESIGNS = {
    "2 lines among 10 covariates": (1000, 10, 0, lambda x: x[:, 0] - x[:, 1]),
    "60 weak lines": (600, 60, 0, lambda x: x.sum(axis=1)),
    "30 parabolas": (4000, 30, 0, lambda x: (x**2).sum(axis=1)),
    "5 waves among 100": (3000, 100, 0, lambda x: np.sin(2 * x[:, :5]).sum(axis=1)),
    "10 products among 50": (3000, 50, 0, lambda x: (x[:, :10] * x[:, 10:20]).sum(axis=1)),
    "5 steps among 20": (2000, 20, 0, lambda x: (x[:, :5] > 0.5).sum(axis=1)),
    "a kink, with 0.3% treated": (20_000, 5, -6.3, lambda x: x[:, 0] + np.abs(x[:, 1])),
}


def outcome_models(x: np.ndarray, d: np.ndarray, y: np.ndarray) -> dict[str, Callable[[], Fit]]:
    "Models of the untreated outcome. scikit-learn's are told that the effect is 1."
    theirs = {
        "splines and RidgeCV": make_pipeline(SplineTransformer(), RidgeCV(np.logspace(-1, 4, 12))),
        "splines and LassoCV": make_pipeline(SplineTransformer(), LassoCV(alphas=20)),
        "boosting": HistGradientBoostingRegressor(max_depth=3, early_stopping=True, random_state=0),
    }
    models = {name: lambda m=m: m.fit(x, y - d).predict for name, m in theirs.items()}

    def ours(column: int) -> Fit:
        control = fit_arms(Sample(x, y, np.ones(len(y))), d)[0]
        return lambda new: control(new)[:, column]

    return {"ours": lambda: ours(0), "ours, dense": lambda: ours(1)} | models


def score_models(x: np.ndarray, d: np.ndarray) -> dict[str, Callable[[], Fit]]:
    "Models of the log odds of treatment."
    logistic = LogisticRegressionCV(Cs=6, scoring="neg_log_loss")
    theirs = {
        "splines and LogisticRegressionCV": make_pipeline(SplineTransformer(), logistic),
        "boosting": HistGradientBoostingClassifier(
            max_depth=3, early_stopping=True, random_state=0
        ),
    }
    models = {name: lambda m=m: m.fit(x, d).decision_function for name, m in theirs.items()}
    return {"ours": lambda: curved_logistic(x, d, np.ones(len(d)))} | models


def one_run(design: str, run: int) -> list[dict[str, object]]:
    n, covariates, intercept, shape = DESIGNS[design]
    rng, rows = np.random.default_rng([list(DESIGNS).index(design), run]), []
    x = rng.normal(size=(n + NEW_ROWS, covariates))
    truth = (shape(x) - shape(x).mean()) / shape(x).std()
    d = rng.random(n) < expit(intercept + truth[:n])
    y = truth[:n] + d + rng.normal(size=n)
    jobs = {"outcome": outcome_models(x[:n], d, y), "propensity score": score_models(x[:n], d)}
    for target, models in jobs.items():
        for model, fit in models.items():
            start = time.process_time()
            gaps = fit()(x[n:]) - truth[n:] - intercept * (target != "outcome")
            figures = {"error": np.mean(gaps**2), "seconds": time.process_time() - start}
            rows.append({"target": target, "design": design, "model": model} | figures)
    return rows


def main(runs: int) -> None:
    warnings.simplefilter("ignore")
    with single_threaded_algebra():
        rows = [row for design in DESIGNS for run in range(runs) for row in one_run(design, run)]
    table = pd.DataFrame(rows).groupby(["target", "design", "model"], sort=False).mean()
    path = Path(__file__).parent / "results" / "first_stage" / "errors.csv"
    path.parent.mkdir(exist_ok=True)
    table.assign(runs=runs).to_csv(path, float_format="%.3g")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)

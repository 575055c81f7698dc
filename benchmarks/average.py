"""Time and memory of `average_effect`, beside DoubleML with LightGBM and statsmodels.

Run: python benchmarks/average.py. The ACIC rows need acic2016 in CAUSAL_NOTEBOOKS_DATA. Every
library may use all the cores.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Measures, main, observational, row, timed

import causal_notebooks as cn

sys.path.append(str(Path(__file__).parents[1] / "simulations"))
import acic  # noqa: E402

SETTINGS = (1, 20, 39, 58, 77)
PEER_NAMES = {"regression": "ra", "ipw": "ipw", "ipwra": "ipw_ra", "aipw": "aipw"}


def double_ml(data: pd.DataFrame, covariates: list[str]) -> None:
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    x = pd.get_dummies(data[covariates], dtype=float).to_numpy()
    arrays = DoubleMLData.from_arrays(x, data["y"].to_numpy(), data["d"].to_numpy())
    DoubleMLIRM(arrays, LGBMRegressor(verbose=-1), LGBMClassifier(verbose=-1), score="ATTE").fit()


def on_acic() -> Measures:
    "The two take turns, so that a busy moment slows both. The first turn is a warm-up."
    warnings.simplefilter("ignore")
    times = []
    for setting in (SETTINGS[0], *SETTINGS):
        data, names, _ = acic.load(setting)
        ours = timed(lambda d=data, x=names: cn.average_effect(d, "y", "d", x), 0.01)[0]
        times.append([ours, timed(lambda d=data, x=names: double_ml(d, x), 0.01)[0]])
    return dict(zip(["ours", "peer"], np.mean(times[1:], axis=0)))


def hidden_bias(estimand: str) -> Measures:
    "The bound for a hidden confounder, and DoubleML's when it is handed our fitted models."
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.dummy import DummyClassifier, DummyRegressor

    data, _, _, names = columns = observational(20_000)
    fit, y = cn.average_effect(*columns, estimand=estimand), data["y"].to_numpy()
    control, treated = (y.mean() + y.std() * fit._plan.predictions).T
    models = {"ml_g0": control, "ml_g1": treated, "ml_m": fit.propensity.to_numpy()}
    peer = DoubleMLIRM(
        DoubleMLData.from_arrays(data[names].to_numpy(), y, data["d"].to_numpy(int)),
        DummyRegressor(),
        DummyClassifier(),
        score={"ate": "ATE", "att": "ATTE"}[estimand],
    )
    peer.fit(external_predictions={"d": {name: each[:, None] for name, each in models.items()}})
    upper = peer.sensitivity_analysis(cf_y=0.1, cf_d=0.05).sensitivity_params["theta"]["upper"]
    return {"ours": fit.confounding(0.1, 0.05)["max_bias"].item(), "peer": (upper - peer.coef)[0]}


def classical(method: str) -> Measures:
    from statsmodels.api import OLS, Probit, add_constant
    from statsmodels.treatment.treatment_effects import TreatmentEffect

    data, _, _, names = columns = observational(5000)

    def peer() -> float:
        x, y, d = add_constant(data[names].to_numpy()), data["y"].to_numpy(), data["d"].to_numpy()
        model = TreatmentEffect(OLS(y, x), d, results_select=Probit(d, x).fit(disp=False))
        return getattr(model, PEER_NAMES[method])().effect[0]

    ours, fit = timed(
        lambda: cn.average_effect(*columns, method=method, estimand="ate", link="probit")
    )
    theirs, estimate = timed(peer)
    assert abs(fit.estimate - estimate) < 1e-3 * fit.se, (fit.estimate, estimate)
    return {"ours": ours, "peer": theirs}


def large(n: int) -> Measures:
    cn.average_effect(*observational(500, 10))
    columns = observational(n, 10)
    return {"seconds": timed(lambda: cn.average_effect(*columns), 0.01)[0]}


def report(run: Callable[..., Measures]) -> list[Measures]:
    rows = []
    if acic.FOLDER.is_dir():
        found = run("on_acic")
        rows += [
            row("average_effect, an ACIC study", found["ours"], "s"),
            row("DoubleML with LightGBM, an ACIC study", found["peer"], "s"),
            row("average_effect over DoubleML", found["ours"] / found["peer"], "ratio"),
        ]
    for method in PEER_NAMES:
        found = run("classical", f'"{method}"')
        rows += [
            row(f"{method}, 5,000 rows", found["ours"], "s"),
            row(f"statsmodels over {method}", found["peer"] / found["ours"], "ratio"),
        ]
    for estimand in ("ate", "att"):
        found = run("hidden_bias", f'"{estimand}"')
        what = f"A hidden confounder's largest bias over DoubleML's, {estimand.upper()}"
        rows.append(row(what, found["ours"] / found["peer"], "ratio"))
    tenth, million = run("large", 100_000), run("large", 1_000_000)
    return rows + [
        row("average_effect, 100,000 rows", tenth["seconds"], "s"),
        row("average_effect, 1,000,000 rows", million["seconds"], "s"),
        row(
            "average_effect, 1,000,000 rows over 100,000",
            million["seconds"] / tenth["seconds"],
            "ratio",
        ),
        row("average_effect, 1,000,000 rows, peak memory", million["gigabytes"], "GB"),
    ]


if __name__ == "__main__":
    main({case.__name__: case for case in (on_acic, hidden_bias, classical, large)}, report)

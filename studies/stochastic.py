"""Subba Rao (2009): Tables 1 to 3, the size and power of S1 and S2, and the two applications.

The T-bill part needs `pmodels.datasets.tbill_inflation()`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from pmodels import EstimationWarning, StochasticRegression
from pmodels.datasets import tbill_inflation
from pmodels.stochastic.results import StochasticFit
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error
from studies.stochastic_designs import LENGTH, MODELS, process, shenandoah

# Each estimator: its method, its window and the option that counts its replications.
ESTIMATORS = {
    "Kalman": ("kalman", None, "replications"),
    "Whittle, m=10": ("whittle", 10, "replications"),
    "two-step, m=10": ("two_step", 10, "others"),
    "two-step, m=20": ("two_step", 20, "replications"),
    "two-step, m=50": ("two_step", 50, "others"),
    "two-step, m=200": ("two_step", 200, "slow"),
    "two-step, m=400": ("two_step", 400, "slow"),
}
_PUBLISHED_COLUMNS = ["least squares", "Kalman", *list(ESTIMATORS)[2:]]
# The published means, and then mean squared errors, in the order of those columns.
PUBLISHED = {
    (1, "beta[x]"): (
        (2.01, 1.99, 1.92, 1.99, 1.98, 1.94, 1.96),
        (0.0856, 0.07, 0.049, 0.047, 0.052, 0.086, 0.085),
    ),
    (1, "phi[x, 1]"): (
        (None, 0.65, 0.89, 0.93, 0.917, 0.56, 0.57),
        (None, 0.004, 0.034, 0.020, 0.0119, 0.009, 0.008),
    ),
    (2, "beta[x]"): (
        (2.01, 2.01, 1.99, 2.00, 1.99, 1.97, 1.98),
        (0.094, 0.08, 0.050, 0.050, 0.056, 0.089, 0.089),
    ),
    (2, "phi[x, 1]"): (
        (None, 0.419, 0.85, 0.87, 0.77, 0.69, 0.69),
        (None, 0.084, 0.041, 0.040, 0.026, 0.026, 0.0311),
    ),
    (2, "phi[error, 1]"): (
        (None, 0.097, -0.36, -0.49, -0.59, -0.72, -0.715),
        (None, 0.480, 0.045, 0.012, 0.005, 0.175, 0.101),
    ),
    (3, "beta[x]"): (
        (-0.17, 0.08, -0.17, -0.179, -0.132, -0.127, -0.118),
        (1.045, 0.008, 1.034, 1.151, 1.227, 1.240, 1.274),
    ),
    (3, "phi[x, 1]"): (
        (None, 0.435, 1.762, 1.41, 1.44, 1.32, 1.44),
        (None, 1.143, 0.371, 0.308, 0.364, 0.749, 0.478),
    ),
    (3, "phi[x, 2]"): (
        (None, 0.33, -1.25, -0.63, -0.533, -0.48, -0.54),
        (None, 1.189, 0.370, 0.391, 0.444, 0.575, 0.431),
    ),
    (3, "phi[error, 1]"): (
        (None, 0.84, 0.98, 1.52, 1.46, 1.37, 1.36),
        (None, 0.165, 0.772, 0.129, 0.090, 0.048, 0.152),
    ),
    (3, "phi[error, 2]"): (
        (None, 0.65, -0.006, -0.59, -0.59, -0.51, -0.56),
        (None, 0.945, 0.866, 0.098, 0.092, 0.062, 0.103),
    ),
}
# For the tests: the regressors, the size of the coefficient's shocks, its AR terms and the error's.
TEST_DESIGNS = {
    "fixed": ("smooth", 0.0, (), ()),
    "fixed, AR(1) error 0.6": ("smooth", 0.0, (), (0.6,)),
    "fixed, three rough regressors": ("rough", 0.0, (), ()),
    "independent": ("smooth", 1.0, (), ()),
    "independent, AR(1) error -0.6": ("smooth", 1.0, (), (-0.6,)),
    "independent, AR(1) error 0.6": ("smooth", 1.0, (), (0.6,)),
    "independent, three rough regressors": ("rough", 1.0, (), ()),
    "Model 1": ("smooth", 1.0, (0.7,), ()),
    "Model 1, shocks of the coefficient x 0.3": ("smooth", 0.3, (0.7,), ()),
    "Model 2": ("smooth", 1.0, (0.7,), (-0.6,)),
    "AR(1) 0.7, three rough regressors": ("rough", 1.0, (0.7,), ()),
}


def estimate(rng: np.random.Generator, number: int, estimator: str) -> dict[str, object]:
    """One fit of Model `number`. An interval that does not exist counts as a miss."""
    design = MODELS[number]
    y, x = design.draw(rng)
    if estimator == "least squares":
        return {"estimate": [x @ y / (x @ x)]}
    method, window, _ = ESTIMATORS[estimator]
    fit = design.model(y, x).qml(method, window=window)
    covered = (fit.params - design.truth).abs() < 1.959964 * fit.std_err
    return {"estimate": fit.params, "covered": covered, "converged": fit.converged}


def reject(rng: np.random.Generator, name: str) -> np.ndarray:
    """Whether S1, S2 and the portmanteau over five lags reject at 5%."""
    regressors, size, coefficient, error = TEST_DESIGNS[name]
    X = MODELS[1].regressor()[:, None] if regressors == "smooth" else rng.normal(size=(LENGTH, 3))
    y = sum((2 + size * process(rng, coefficient, LENGTH)) * x for x in X.T)
    model = StochasticRegression(y + process(rng, error, LENGTH), X)
    tests = model.randomness_test(), model.correlation_test(), model.correlation_test(lags=5)
    return np.array([test.pvalue < 0.05 for test in tests])


def choose(rng: np.random.Generator) -> np.ndarray:
    """Which of fixed, independent and AR(1) has the lowest BIC, for each of three coefficients."""
    model = StochasticRegression(*shenandoah(rng), stochastic=0, intercept=False)
    return model.fixed_or_random()["lowest_bic"].to_numpy().reshape(3, 3)


def tables(options: argparse.Namespace) -> None:
    for number, design in MODELS.items():
        rows: dict[str, list[list[object]]] = {label: [] for label in design.truth.index}
        counts = []
        for name in ["least squares", *ESTIMATORS]:
            count = ESTIMATORS[name][2] if name in ESTIMATORS else "replications"
            sized = _sized(options, getattr(options, count))
            cell = run_cell(
                sized, f"Model {number}, {name}", estimate, number=number, estimator=name
            )
            for i, (label, truth) in enumerate(
                design.truth.iloc[: cell["estimate"].shape[1]].items()
            ):
                mean = mse = None
                if (number, label) in PUBLISHED and name in _PUBLISHED_COLUMNS:
                    mean, mse = (
                        x[_PUBLISHED_COLUMNS.index(name)] for x in PUBLISHED[number, label]
                    )
                errors = cell["estimate"][:, i] - truth
                bias = with_error(mean_and_error(errors), None if mean is None else mean - truth)
                square = with_error(mean_and_error(errors**2), mse, digits=4)
                covered = ""
                if name in ESTIMATORS:
                    covered = with_error(mean_and_error(100 * cell["covered"][:, i]), digits=1)
                rows[label].append([f"`{label}`", name, bias, square, covered])
            if name in ESTIMATORS:
                troubles = len(cell.failures), int(np.sum(cell["converged"] == 0))
                counts.append([name, cell.replications, *troubles, cell.warnings.index.nunique()])
        print(f"\n### Model {number}\n")
        header = ["parameter", "estimator", "bias", "MSE", "coverage, %"]
        print(markdown_table(header, [row for group in rows.values() for row in group]), end="\n\n")
        print(markdown_table(["estimator", "fits", "failed", "not converged", "warned"], counts))


def tests(options: argparse.Namespace) -> None:
    sized = _sized(options, 2 * options.replications)
    rows = []
    for name in TEST_DESIGNS:
        rates = 100 * run_cell(sized, f"Tests, {name}", reject, name=name)["value"]
        rows.append([name, *(with_error(mean_and_error(rate), digits=1) for rate in rates.T)])
    print(markdown_table(["coefficients", "S1", "S2", "S2, 5 lags"], rows))


def table_5(options: argparse.Namespace) -> None:
    sized = _sized(options, options.others)
    chosen = run_cell(sized, "Table 5", choose)["value"].sum(axis=0).astype(int)
    names = "x1, fixed", "x2, independent", "x3, independent"
    rows = [[name, *row] for name, row in zip(names, chosen, strict=True)]
    print(markdown_table(["coefficient and truth", "fixed", "independent", "AR(1)"], rows))


def tbill(_: argparse.Namespace) -> None:
    warnings.simplefilter("ignore", EstimationWarning)  # the tables count them
    data = tbill_inflation()
    y, X = data["inflation"], data[["tbill"]]
    fits = {
        "least squares": StochasticRegression(y, X, {}).qml(),
        "step 1": StochasticRegression(y, X, 0).qml(),
    }
    for m in (10, 50, 200, 400):
        for intercept, words in [(True, ""), (False, ", no intercept")]:
            model = StochasticRegression(y, X, intercept=intercept)
            fits[f"m={m}{words}"] = model.qml("two_step", window=m)
    fits["Kalman"] = StochasticRegression(y, X).qml()
    cells = {
        name: {x: with_error((fit.params[x], fit.std_err[x])) for x in fit.params.index}
        for name, fit in fits.items()
    }
    table = pd.DataFrame(cells).T[list(cells["Kalman"])].fillna("")
    print(markdown_table(["fit", *table.columns], table.itertuples()), end="\n\n")

    past, year = data.loc[:"2007"], data.loc["2008"]
    rows = []
    for name, stochastic, intercept, options in [
        ("least squares", {}, True, {}),
        ("two-step, m=200, no intercept", 1, False, {"method": "two_step", "window": 200}),
        ("two-step, m=200", 1, True, {"method": "two_step", "window": 200}),
        ("Kalman, no intercept", 1, False, {}),
        ("Kalman", 1, True, {}),
    ]:
        model = StochasticRegression(past["inflation"], past[["tbill"]], stochastic, 0, intercept)
        rows.append([name, _mse_2008(model.qml(**options), year)])
    # The paper gives its equation (42) two sizes of the coefficient's variation, which disagree.
    for name, stochastic, intercept, fixed in [
        ("the paper's line", {}, True, {"beta": [0.088, 0.75], "sd": 1}),
        ("the paper's (42), sd 0.30", 1, False, {"beta": 0.77, "phi": 0.965, "sd": [0.30, 0.79]}),
        (
            "the paper's (42), shock sd 0.18",
            1,
            False,
            {"beta": 0.77, "phi": 0.965, "sd": [0.18 / (1 - 0.965**2) ** 0.5, 0.79]},
        ),
    ]:
        model = StochasticRegression(
            past["inflation"], past[["tbill"]], stochastic, 0, intercept, fixed=fixed
        )
        rows.append([name, _mse_2008(model.qml(), year)])
    rows.append(["last month's inflation", f"{(y.diff().loc['2008'] ** 2).mean():.2f}"])
    print(markdown_table(["predictor", "MSE in 2008"], rows))


def _sized(options: argparse.Namespace, replications: int) -> argparse.Namespace:
    return argparse.Namespace(**vars(options) | {"replications": replications})


def _mse_2008(fit: StochasticFit, year: pd.DataFrame) -> str:
    errors = fit.apply(year["inflation"], X=year[["tbill"]]).residuals.loc["2008"]
    return f"{(errors**2).mean():.2f}"


def main() -> None:
    parts = {part.__name__: part for part in (tables, tests, table_5, tbill)}
    parser = study_parser(__doc__, replications=500)
    parser.add_argument("--others", type=int, default=40, help="replications at m=10 and m=50")
    parser.add_argument("--slow", type=int, default=40, help="replications at m=200 and m=400")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.parts:
        print(f"\n## {name}\n")
        parts[name](options)


if __name__ == "__main__":
    main()

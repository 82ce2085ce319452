"""NIST's non-linear least-squares problems: digits of agreement with the certified values.

Give it a folder of the StRD .dat files. Each problem runs from both of NIST's starts.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
import pytensor.tensor as pt

from pmodels import EstimationWarning, NonlinearRegression
from qml.types import Tensor
from studies.common import markdown_table


def peaks(x: Tensor, b: Tensor) -> Tensor:
    bumps = sum(b[i] * pt.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * pt.exp(-b[1] * x) + bumps


def cubics(x: Tensor, b: Tensor) -> Tensor:
    return (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))


def seasons(x: Tensor, b: Tensor) -> Tensor:
    angles = {1: 2 * np.pi * x / 12, 4: 2 * np.pi * x / b[3], 7: 2 * np.pi * x / b[6]}
    return b[0] + sum(b[i] * pt.cos(a) + b[i + 1] * pt.sin(a) for i, a in angles.items())


# By the start of a file's name. Nelson has two regressors, and explains log(y).
CURVES = {
    "Bennett5": lambda x, b: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda x, b: b[0] * (1 - pt.exp(-b[1] * x)),
    "Chwirut": lambda x, b: pt.exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda x, b: b[0] * x ** b[1],
    "ENSO": seasons,
    "Eckerle4": lambda x, b: b[0] / b[1] * pt.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss": peaks,
    "Hahn1": cubics,
    "Kirby2": lambda x, b: (b[0] + x * (b[1] + x * b[2])) / (1 + x * (b[3] + x * b[4])),
    "Lanczos": lambda x, b: sum(b[i] * pt.exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda x, b: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda x, b: b[0] * pt.exp(b[1] / (x + b[2])),
    "MGH17": lambda x, b: b[0] + b[1] * pt.exp(-x * b[3]) + b[2] * pt.exp(-x * b[4]),
    "Misra1a": lambda x, b: b[0] * (1 - pt.exp(-b[1] * x)),
    "Misra1b": lambda x, b: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda x, b: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda x, b: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda x, b: b[0] - b[1] * x[0] * pt.exp(-b[2] * x[1]),
    "Rat42": lambda x, b: b[0] / (1 + pt.exp(b[1] - b[2] * x)),
    "Rat43": lambda x, b: b[0] / (1 + pt.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda x, b: b[0] - b[1] * x - pt.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": cubics,
}


def problem(path: Path, start: int, n_starts: int = 20) -> tuple[NonlinearRegression, np.ndarray]:
    """The model from NIST's `start`, 1 or 2, and the certified estimates over their errors."""
    lines = path.read_text().splitlines()
    table = np.array([x.split()[2:] for x in lines if re.match(r"\s*b\d+ =", x)], dtype=float)
    data = np.loadtxt(lines[60:])
    y, X = (np.log if path.stem == "Nelson" else np.asarray)(data[:, 0]), data[:, 1:]
    curve = next(g for name, g in CURVES.items() if path.stem.startswith(name))

    def func(regressors: Tensor, theta: Tensor) -> Tensor:
        return curve(regressors[:, 0] if X.shape[1] == 1 else regressors.T, theta["b"])

    first = {"b": table[:, start - 1].tolist()}
    return NonlinearRegression(y, X, func, first, n_starts=n_starts), table[:, 2:].T


def digits(ours: np.ndarray, certified: np.ndarray) -> str:
    """The fewest that any element has right. Sorting allows for terms that can swap places."""
    ours, certified = (np.sort(np.abs(x)) for x in (ours, certified))
    return f"{-np.log10(np.abs(ours / certified - 1).max().clip(1e-11)):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", EstimationWarning)
    rows = []
    for path in sorted(parser.parse_args().folder.glob("*.dat")):
        rows.append([path.stem])
        for start in (1, 2):
            model, (params, errors) = problem(path, start)
            est = model.qml(cov_type="gauss_newton")
            rows[-1] += [digits(est.params[:-1], params), digits(est.std_err[:-1], errors)]
    print(
        markdown_table(["", "start 1: estimates", "errors", "start 2: estimates", "errors"], rows)
    )


if __name__ == "__main__":
    main()

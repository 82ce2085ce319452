"""Score-driven models (Creal, Koopman and Lucas 2013; Harvey 2013)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import get_args

import numpy as np
import pytensor.tensor as pt

from pmodels.core.data.frames import Data, as_series
from pmodels.core.errors import InputError, check_choice, listed
from pmodels.core.spec.constraints import Intercept
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.driven.base import DrivenModel
from pmodels.driven.dynamics import LINKS, POWERS, Dynamics, Scaling
from pmodels.driven.equations import trace
from pmodels.driven.families import FAMILIES, Form, Moments
from pmodels.driven.formula import Formula
from pmodels.driven.results import DrivenFit, DrivenPosterior
from qml.settings import no_compiler
from qml.types import ByLabel

Names = str | Sequence[str]
# (the share of a surprise that f takes up, phi). The last is near a constant law, which is safe.
_STARTS = ((0.1, 0.95), (0.3, 0.95), (0.03, 0.98), (0.2, 0.6), (0.6, 0.9), (1e-2, 0.9), (1e-5, 0.5))
_LARGEST_NU = 1000  # beyond which a Student-t law is normal, and its density loses digits
_SPELLINGS = {name.lower(): name for name in FAMILIES} | {"t": "StudentT", "gaussian": "Normal"}


class ScoreDriven(DrivenModel[DrivenFit["ScoreDriven"], DrivenPosterior["ScoreDriven"]]):
    """A law whose parameters follow the score of its own density.

        f(t+1) = omega + alpha s(t) + phi f(t),    f(1) = omega / (1 - phi)

    f is a parameter of the law, or its log or logit, as its range asks. The score s is the
    derivative of the log density in f, and is zero on a missing date. The labels are like
    `omega[sigma]`, `alpha[sigma]` and `phi[sigma]`. A constant parameter keeps its name, but the
    law's own `alpha` is called `shape`.

    Parameters
    ----------
    y
        One series. It may have missing values.
    law
        A PyMC distribution class, such as `pm.StudentT`, or its name in any case. "t" and
        "student_t" also mean that one, whose `sigma` is a scale: its standard deviation is
        sigma sqrt(nu / (nu - 2)).
    varying
        The parameters that move, by PyMC's names. By default `mu`, else `beta`, else the first.
    scaling
        "unit" leaves s as it is. "inverse_fisher" divides it by its variance, the Fisher
        information of f, and "square_root" by its standard deviation.
    X
        Regressors. The parameter, or its log or logit, is then f(t) + slope' x(t).
    regressors
        The columns of X by parameter, or the parameters that take them all. By default every
        varying parameter does.
    unit_root
        True, or some names, for f(t+1) = f(t) + alpha s(t) from an estimated `start`.
    priors, fixed
        Priors by name, as `model.priors` lists them, and values to hold, by label.

    Examples
    --------
    >>> import pmodels
    >>> returns = pmodels.datasets.crude()["wti"].diff().dropna()
    >>> fit = pmodels.ScoreDriven(returns, "StudentT", varying="sigma").qml()
    >>> scale = fit.states["sigma"]

    References
    ----------
    Creal, Koopman and Lucas (2013). Generalized autoregressive score models with applications.
    Harvey (2013). Dynamic Models for Volatility and Heavy Tails.
    """

    def __init__(
        self,
        y: Data,
        law: type | str,
        varying: Names | None = None,
        scaling: Scaling = "unit",
        X: Data | None = None,
        *,
        regressors: Names | Mapping[str, Names] | None = None,
        unit_root: bool | Names = False,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        _sample: np.ndarray | None = None,
    ) -> None:
        as_series(y, allow_missing=True)
        y, family = self._take(y, X, _sample), _family(law)
        check_choice("scaling", scaling, get_args(Scaling))
        form, names = _form(family, varying, scaling)
        everything = names if unit_root else []
        walks = everything if isinstance(unit_root, bool) else _among("unit_root", unit_root, names)
        chosen, columns = _chosen(regressors, names, self._design.columns), self._design.columns
        slopes = [(name, columns.index(x)) for name, own in chosen.items() for x in own]
        self._dynamics = Dynamics(family, form, names, walks, slopes, scaling)
        shapes = {block.name: block.shape for block in self._blocks()}
        self._equations = trace(self._dynamics.functions(), shapes, (), len(columns))
        super().__init__(
            y=y,
            law=family,
            varying=names,
            scaling=scaling,
            regressors=None if regressors is None else chosen,
            unit_root=walks or False,
            priors=priors,
            fixed=fixed,
            _sample=_sample,
        )

    @cached_property
    def _guesses(self) -> dict[str, float]:
        """A constant law that suits the data. If they are outside its support, any valid one."""
        moments, guesses = Moments.of(self._sample), {}
        for name, slot in self._dynamics.form.items():
            with np.errstate(all="ignore"):
                guess = slot.guess(moments)
                guesses[name] = guess if np.isfinite(LINKS[slot.range].forward(guess)) else 0.5
        return guesses

    @cached_property
    def _levels(self) -> dict[str, float]:
        form = self._dynamics.form
        return {x: LINKS[form[x].range].forward(self._guesses[x]) for x in self._dynamics.varying}

    @cached_property
    @no_compiler()
    def _information(self) -> dict[str, float]:
        """The mean squared score of each f under that constant law."""
        dynamics, sample = self._dynamics, self._sample
        numbers = self._guesses | self._levels
        y, inputs = pt.dscalar(), {name: pt.dscalar() for name in numbers}
        p = {label: inputs[name] for name, label in dynamics.constants.items()}
        scores = dynamics.scores({name: inputs[name] for name in dynamics.varying}, y, p)
        columns = (np.full(len(sample), number) for number in numbers.values())
        found = Formula([y, *inputs.values()], list(scores.values())).by_row(sample, *columns)
        squares = (np.mean(np.where(np.isfinite(x), x, 0) ** 2) or 1.0 for x in found)
        return dict(zip(scores, squares, strict=True))

    def _remedies(self) -> Mapping[str, str]:
        dynamics, remedies = self._dynamics, {}
        if dynamics.family in ("Normal", "Laplace", "Logistic"):
            remedies["tail weight"] = 'Use law="StudentT".'
        if dynamics.family == "Normal":
            remedies["skew"] = 'Unless the tails are too heavy as well, use law="SkewNormal".'
        if dynamics.family == "Normal" and "sigma" in dynamics.varying:
            robust = 'Use law="StudentT", under which one outlier moves sigma less.'
            remedies |= dict.fromkeys(["volatility clustering", "CUSUM of squares"], robust)
        still = [name for name in dynamics.form if name not in dynamics.varying]
        if "mu" in still:
            remedies["autocorrelation"] = 'Add "mu" to varying=.'
        for scale in {"sigma", "b", "s"}.intersection(still):
            moving = f'Add "{scale}" to varying=.'
            remedies |= dict.fromkeys(["volatility clustering", "CUSUM of squares"], moving)
        return remedies

    def _widths(self, names: Sequence[str]) -> np.ndarray:
        """How far each f may plausibly lie from its rough estimate."""
        is_real = [self._dynamics.form[name].range == "real" for name in names]
        return np.where(is_real, [5 * self._information[name] ** -0.5 for name in names], 2.5)

    def _steps(self, share: float) -> np.ndarray:
        """The alpha at which each f takes up that share of a surprise."""
        power = POWERS[self._dynamics.scaling] - 1
        return share * np.array([self._information[x] ** power for x in self._dynamics.varying])

    def _blocks(self) -> list[Parameter]:
        dynamics, columns = self._dynamics, self._design.columns
        X, owners = self._design.matrix[self._seen], [name for name, _ in dynamics.slopes]
        used = X[:, [column for _, column in dynamics.slopes]]
        if (used.std(axis=0) == 0).any():
            raise InputError("A column of X is constant, as the level of f already is. Drop it.")
        slopes = self._widths(owners) / used.std(axis=0)

        def level(names: Sequence[str]) -> Prior:
            # Wide enough for any of those slopes, however far the regressors lie from zero.
            shifts = [
                np.linalg.norm((slopes * used.mean(axis=0))[np.isin(owners, x)]) for x in names
            ]
            centres = [self._levels[name] for name in names]
            return Prior("Normal", mu=centres, sigma=np.hypot(self._widths(names), shifts))

        reverting, keys = (
            dynamics.reverting,
            [f"{name}, {columns[i]}" for name, i in dynamics.slopes],
        )
        blocks = [
            Intercept("omega", level(reverting), reverting, persistence="phi"),
            Parameter(
                "alpha",
                Prior("LogNormal", mu=np.log(self._steps(0.1)), sigma=1.5),
                dynamics.varying,
                lower=0,
            ),
            Parameter(
                "phi", Prior("Triangular", lower=-1, c=1, upper=1), reverting, lower=-1, upper=1
            ),
            Parameter("start", level(dynamics.walks), dynamics.walks),
            Parameter("slope", Prior("Normal", sigma=slopes), keys),
            *(self._constant(name, label) for name, label in dynamics.constants.items()),
        ]
        return [block for block in blocks if block.labels]

    def _constant(self, name: str, label: str) -> Parameter:
        kind, guess = self._dynamics.form[name].range, self._guesses[name]
        if kind == "unit":
            return Parameter(label, Prior("Uniform", lower=0, upper=1), lower=0, upper=1)
        if kind == "real":
            is_in_units = name != "alpha" or self._dynamics.family == "Cauchy"
            moments = Moments.of(self._sample)
            scale = moments.log_sd if self._dynamics.family == "LogNormal" else moments.sd
            return Parameter(
                label, Prior("Normal", mu=guess, sigma=5 * scale if is_in_units else 3)
            )
        upper = _LARGEST_NU if (self._dynamics.family, name) == ("StudentT", "nu") else np.inf
        return Parameter(
            label, Prior("LogNormal", mu=np.log(guess), sigma=1.5), lower=0, upper=upper
        )

    def _candidates(self) -> Iterator[Values]:
        dynamics = self._dynamics
        constants = {label: np.array(self._guesses[x]) for x, label in dynamics.constants.items()}
        means = np.array([self._levels[name] for name in dynamics.reverting])
        for share, persistence in _STARTS:
            phi = np.array(
                [self._table.fixed.get(f"phi[{x}]", persistence) for x in dynamics.reverting]
            )
            yield constants | {
                "omega": (1 - phi) * means,
                "alpha": self._steps(share),
                "phi": phi,
                "start": np.array([self._levels[name] for name in dynamics.walks]),
                "slope": np.zeros(len(dynamics.slopes)),
            }


def _family(law: type | str) -> str:
    name = law if isinstance(law, str) else getattr(law, "__name__", "")
    if isinstance(law, str):
        name = _SPELLINGS.get(law.lower().replace("_", ""), law)
    is_pymcs = isinstance(law, str) or getattr(law, "__module__", "").startswith("pymc.")
    if name not in FAMILIES or not is_pymcs:
        raise InputError(
            f"law must be one of these PyMC classes, such as pm.StudentT: {', '.join(FAMILIES)}; "
            f"got {name or law}. For any other, use ObservationDriven, with pt.grad for the score."
        )
    return name


def _form(family: str, varying: Names | None, scaling: Scaling) -> tuple[Form, list[str]]:
    forms = FAMILIES[family]
    every = list(dict.fromkeys(name for form in forms for name in form))
    default = next((name for name in ("mu", "beta") if name in forms[0]), every[0])
    names = _among("varying", default if varying is None else varying, every)
    form = next((form for form in forms if set(names) <= set(form)), None)
    if form is None or not names:
        choices = " or ".join(f"({', '.join(form)})" for form in forms)
        raise InputError(f"varying must name parameters from one form of {family}: {choices}.")
    if scaling != "unit" and (unknown := [x for x in names if form[x].information is None]):
        raise InputError(
            f"The information of {unknown[0]} in {family} has no closed form here. "
            'Use scaling="unit".'
        )
    return form, names


def _among(argument: str, given: Names, valid: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(given)) if isinstance(given, list | tuple) else [given]
    if unknown := [name for name in names if name not in valid]:
        raise InputError(
            f"{argument} names {unknown[0]!r}. Choose from: {listed(valid, 60) or 'nothing'}."
        )
    return list(map(str, names))


def _chosen(
    regressors: Names | Mapping[str, Names] | None, varying: list[str], columns: list[str]
) -> dict[str, list[str]]:
    """The columns of X that each varying parameter takes."""
    if regressors is not None and not columns:
        raise InputError("regressors= chooses among the columns of X, so it needs X=.")
    if not isinstance(regressors, Mapping):
        return dict.fromkeys(
            _among("regressors", varying if regressors is None else regressors, varying), columns
        )
    _among("regressors", list(regressors), varying)
    return {name: _among("regressors", own, columns) for name, own in regressors.items()}

"""The causal rivals of a bubble model: ARIMA with Student-t shocks, whose scale may change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmodels.bubbles.estimation.objectives import (
    LEAST_VARIANCE,
    NU_MAX,
    causal_filter,
    coefficients_at,
)
from pmodels.bubbles.estimation.optimizer import Arguments, optimize
from pmodels.bubbles.estimation.search import typical_step
from pmodels.bubbles.process.dynamics import log_density
from pmodels.bubbles.process.sample import Sample

_MOST_AR, _MOST_MA = 5, 2
_RECENT = 60  # the dates whose share of ties a forecast continues
_LARGEST_SHOCK = 3.0  # in a forecast, as a multiple of the largest so far


@dataclass(frozen=True)
class Form:
    """ARIMA(p, d, q). With d = 0 it lies about a constant, or about a line if `has_line`."""

    p: int
    d: int
    q: int
    logs: bool = False
    has_line: bool = False
    garch: bool = False
    follows_level: bool = False

    def __str__(self) -> str:
        mean = " of the logs" * self.logs + " about a line" * self.has_line
        scale = " and ".join(["GARCH"] * self.garch + ["scale by level"] * self.follows_level)
        return f"ARIMA({self.p}, {self.d}, {self.q}){mean}" + f" with {scale}" * bool(scale)

    def columns(self, sample: Sample) -> np.ndarray:
        """What the ARMA explains, the level one date earlier, and the regressors."""
        y = np.log(sample.y) if self.logs else sample.y
        line = [np.arange(len(y))] * self.has_line
        table = np.column_stack([y, np.r_[y[0], y[:-1]], sample.exog, *line])
        if self.d:
            changed = np.arange(table.shape[1]) != 1
            table[:, changed] = np.diff(table, axis=0, prepend=table[:1])[:, changed]
        return table


@dataclass(frozen=True, eq=False)
class Causal:
    """A fitted rival. `x` is in the coordinates of `causal_filter`, on standardised columns.

    `loglik` is that of the series itself, with the Jacobian of any logs, on `nobs` dates.
    """

    form: Form
    x: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    loglik: float
    nobs: int

    @classmethod
    def fit(cls, form: Form, sample: Sample, scored: np.ndarray) -> Self:
        """From a plain start. `form` has at most one AR and one MA term."""
        table = form.columns(sample)
        unit = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1.0)
        unit[0] = typical_step(np.log(sample.y) if form.logs else sample.y)
        centre = np.median(table, axis=0)
        standard = (table - centre) / unit
        gamma = np.linalg.lstsq(standard[:, 2:], standard[:, 0])[0]
        x = np.r_[[1.0 - form.d] * form.p, [0.0] * form.q, 0.0, 0.4, 0.0, 0.0, 0.0, 0.0, gamma]
        plain = replace(form, garch=False, follows_level=False)
        return cls(plain, x, centre, unit, -np.inf, 0).refit(form, sample, scored)

    def refit(self, form: Form, sample: Sample, scored: np.ndarray) -> Self:
        """A form that nests this one's, from this estimate."""
        old, k = self.form, form.p + form.q
        x = np.insert(self.x, [old.p] * (form.p - old.p) + [old.p + old.q] * (form.q - old.q), 0.0)
        x[k + 1] = max(abs(x[k + 1]), 0.1)
        if form.garch and not old.garch:
            x[k], x[k + 3], x[k + 4] = x[k] - 0.5, 0.25, 1.4
        start = replace(self, form=form, x=x)
        data = start.arguments(sample, scored)
        wide = 1.0 if form.d else 1.0 + data[0].std()
        steps = [1.0] * (k + 1) + [0.5, wide, 0.5 * form.garch, 4.0 * form.garch]
        steps += [form.follows_level] + [wide] * (len(x) - k - 6)
        x, value, _ = optimize(x, np.array(steps, dtype=float), data, True)
        count = int(scored.sum())
        jacobian = np.log(sample.y[scored]).sum() if form.logs else 0.0
        loglik = count * (value - np.log(self.unit[0])) - jacobian
        return replace(start, x=x, loglik=loglik, nobs=count)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.x) - 3 + 2 * self.form.garch + self.form.follows_level

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.size * np.log(self.nobs)

    @property
    def nu(self) -> float:
        return 1 / (1 / NU_MAX + self.x[self.form.p + self.form.q + 1] ** 2)

    def arguments(self, sample: Sample, scored: np.ndarray) -> Arguments:
        """Those of the kernels."""
        table = (self.form.columns(sample) - self.centre) / self.unit
        weights = scored / max(scored.sum(), 1)
        return table[:, 0].copy(), table[:, 1:].copy(), weights, self.form.p, self.form.q

    def one_step(self, sample: Sample, scored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each date's error and its scale, given the dates before. They are of logs, if any."""
        _, e, shrink, v = causal_filter(self.x, *self.arguments(sample, scored))[:, :-1]
        return self.unit[0] * e, self.unit[0] * np.sqrt(v) / shrink

    def terms(self, sample: Sample, scored: np.ndarray) -> np.ndarray:
        """The log density of each date of the series, given the dates before."""
        errors, scales = self.one_step(sample, scored)
        jacobian = np.log(sample.y) if self.form.logs else 0.0
        return log_density(errors / scales, self.nu) - np.log(scales) - jacobian

    def paths(
        self, sample: Sample, exog: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Futures of the series, a step for each row of `exog`, from resampled scaled errors."""
        form, x, scored, h = self.form, self.x, moving(sample), len(exog)
        assert not form.follows_level
        p, q, k = form.p, form.q, form.p + form.q
        z, e, _, v = causal_filter(x, *self.arguments(sample, scored))
        z, e, pool = z[:-1], e[:-1], (e / np.sqrt(v))[:-1][scored]
        largest = _LARGEST_SHOCK * np.abs(e[scored]).max()
        ar, ma = coefficients_at(x[:p].copy())[::-1], coefficients_at(x[p:k].copy())[::-1]
        floor, a, b = np.exp(2 * x[k]) + LEAST_VARIANCE, x[k + 3] ** 2, 1 / (1 + np.exp(-x[k + 4]))
        # With heavy tails the fitted GARCH may explode, and so would the logs' exponential.
        a = min(a, (1 - b) / np.mean(pool**2))
        recent = slice(-_RECENT, None)
        stillness = 1 - scored[recent].sum() / max(sample.scored(1)[recent].sum(), 1)

        zs, es = (
            np.tile(np.r_[past, np.zeros(h)], (draws, 1)) for past in (z[-k - 1 :], e[-k - 1 :])
        )
        variance, first = v[-1], zs.shape[1] - h
        for t in range(first, first + h):
            es[:, t] = np.clip(np.sqrt(variance) * rng.choice(pool, draws), -largest, largest)
            es[rng.random(draws) < stillness, t] = 0.0
            zs[:, t] = zs[:, t - p : t] @ ar + es[:, t] - es[:, t - q : t] @ ma
            variance = (1 - b) * floor + a * es[:, t] ** 2 + b * variance

        longer = np.vstack([sample.exog, exog])
        ahead = form.columns(Sample(np.ones(len(longer)), longer, np.ones(len(longer), bool)))[-h:]
        mean = x[k + 2] + ((ahead - self.centre) / self.unit)[:, 2:] @ x[k + 6 :]
        values = self.centre[0] + self.unit[0] * (zs[:, first:] + mean)
        if form.d:
            values = (np.log(sample.y[-1]) if form.logs else sample.y[-1]) + values.cumsum(axis=1)
        return np.exp(values) if form.logs else values


def rivals(sample: Sample, scored: np.ndarray, *, trend: bool) -> list[Causal]:
    """The best order, by BIC, of each kind of scale, in levels and, if y is positive, in logs."""
    found = []
    for logs in _transforms(sample):
        starts = Form(0, 1, 0, logs), Form(1, 0, 0, logs, has_line=trend)
        plain = best(*(_grown(Causal.fit(x, sample, scored), sample, scored) for x in starts))
        found.append(plain)
        for garch, level in [(True, False)] + [(False, True), (True, True)] * (not logs):
            form = replace(plain.form, garch=garch, follows_level=level)
            fit = plain.refit(form, sample, scored)
            found.append(_grown(fit, sample, scored) if fit.bic < best(*found).bic else fit)
    return found


def benchmark(sample: Sample, *, trend: bool) -> Causal:
    """The ARIMA-GARCH with the lowest BIC. A series with a `trend` is differenced."""
    scored = moving(sample)
    forms = [
        Form(1 - d, d, 0, logs, garch=True)
        for logs in _transforms(sample)
        for d in ((1,) if trend else (1, 0))
    ]
    return best(*(_grown(Causal.fit(form, sample, scored), sample, scored) for form in forms))


def moving(sample: Sample) -> np.ndarray:
    """The dates that a benchmark learns from. A price that stood still has no scale to learn."""
    return sample.scored(1) & (np.diff(sample.y, prepend=np.nan) != 0)


def arima_grid(sample: Sample, most: int) -> Iterator[Causal]:
    """Every ARIMA(p, 1, q) with a constant scale, up to `most` of each, from both neighbours."""
    scored = sample.scored(1)
    fits = {(0, 0): Causal.fit(Form(0, 1, 0), sample, scored)}
    for p, q in np.ndindex(most + 1, most + 1):
        nested = [fits[order] for order in ((p - 1, q), (p, q - 1)) if order in fits]
        if nested:
            fits[p, q] = best(*(x.refit(Form(p, 1, q), sample, scored) for x in nested))
        yield fits[p, q]


def best(*fits: Causal) -> Causal:
    """The one with the lowest BIC."""
    return min(fits, key=lambda fit: fit.bic)


def _transforms(sample: Sample) -> tuple[bool, ...]:
    return (False, True) if sample.y.min() > 0 else (False,)


def _grown(fit: Causal, sample: Sample, scored: np.ndarray) -> Causal:
    """Add an AR or an MA term, or both, for as long as BIC falls."""
    while True:
        p, q = fit.form.p, fit.form.q
        orders = [(p + 1, q), (p, q + 1), (p + 1, q + 1)]
        forms = [replace(fit.form, p=p, q=q) for p, q in orders if p <= _MOST_AR and q <= _MOST_MA]
        if (larger := best(fit, *(fit.refit(form, sample, scored) for form in forms))) is fit:
            return fit
        fit = larger

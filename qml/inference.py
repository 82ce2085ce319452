"""The result of a quasi-maximum likelihood fit, and the inference that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from qml.covariance import AUTOCORRELATED, COV_TYPES
from qml.display import Facts, Summarized, Summary
from qml.errors import InputError, check_choice, check_level, listed
from qml.types import CovType, Kind
from qml.wald import Restrictions, WaldTest, wald_test

_SPELT_OUT = {
    "hac": " (consistent under heteroskedasticity and autocorrelation)",
    "opg": " (outer product of the scores)",
}


def is_positive(lower: float, upper: float) -> bool:
    """Whether a parameter with this range is among a fit's `positive`."""
    return lower > 0 or (lower == 0 and upper > 1)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The numbers that a fit produces.

    `status` says for each label "", "fixed", "boundary", "unidentified", or how it was estimated.
    `effective_params` is trace(J H^-1), the penalty of Takeuchi's criterion. `units` says what was
    taken as independent, and `df` is that of Student's t where the errors are clustered.
    `positive` is as in `Fit`.
    """

    params: pd.Series
    covariances: Mapping[CovType, np.ndarray]
    cov_type: CovType
    status: pd.Series
    loglik: float
    nobs: int
    n_params: int
    effective_params: float
    converged: bool
    warnings: tuple[str, ...]
    optima: pd.DataFrame
    remarks: tuple[str, ...] = ()
    units: str = ""
    df: int | None = None
    knows_nobs: bool = True
    positive: tuple[str, ...] = ()


class Fit(Summarized):
    """A quasi-maximum likelihood (QML) estimate with its errors, on the parameters' own scale."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    @property
    def kind(self) -> Kind:
        """What this result is: always "qml"."""
        return "qml"

    @property
    def params(self) -> pd.Series:
        """The estimates by label, fixed parameters included."""
        return self._estimate.params.copy()

    @property
    def cov_type(self) -> CovType:
        """The kind of covariance behind `cov`, `std_err`, `conf_int` and `wald_test`."""
        return self._estimate.cov_type

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return self.covariance(self.cov_type)

    def covariance(self, cov_type: CovType) -> pd.DataFrame:
        """The covariance of the estimates of any kind, with no refit.

        Parameters
        ----------
        cov_type
            "sandwich" allows for a wrong error law, and "hac" for autocorrelation too. "hessian"
            and "opg" (the outer product of the scores) take the model to be true.

        Returns
        -------
        DataFrame
            With a row and a column for each parameter.
        """
        check_choice("cov_type", cov_type, COV_TYPES)
        if cov_type not in self._estimate.covariances:
            available = ", ".join(self._estimate.covariances)
            raise InputError(f"This fit has no {cov_type} covariance. It has: {available}.")
        labels = self._estimate.params.index
        return pd.DataFrame(self._estimate.covariances[cov_type], labels, labels, copy=True)

    @property
    def std_err(self) -> pd.Series:
        """Standard errors: 0 if fixed, NaN if on the boundary or unidentified."""
        cov = self.cov
        return pd.Series(np.sqrt(np.maximum(np.diag(cov), 0.0)), cov.index, name="std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error: NaN if fixed, on the boundary or unidentified."""
        errors = self.std_err
        return (self.params / errors.where(errors > 0)).rename("t_value")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, by the normal law, or Student's t if clustered.

        One is below 0.05 just where the 95% interval leaves out zero. As in statsmodels and arch,
        the parameters in `positive` have one too, though it is no valid test there.
        """
        ratio, df = -self.tvalues.abs(), self._estimate.df
        return (2 * (ndtr(ratio) if df is None else stdtr(df, ratio))).rename("p_value")

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, with its constant and with no prior."""
        return self._estimate.loglik

    @property
    def nobs(self) -> int:
        """The number of observations in the log-likelihood."""
        return self._estimate.nobs

    @property
    def aic(self) -> float:
        """Akaike's information criterion: -2 loglik + 2 k, for k estimated parameters."""
        return -2 * self.loglik + 2 * self._estimate.n_params

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: -2 loglik + k log(nobs). NaN if nobs is unknown."""
        if not self._estimate.knows_nobs:
            return np.nan
        return -2 * self.loglik + self._estimate.n_params * float(np.log(self.nobs))

    @property
    def tic(self) -> float:
        """Takeuchi's information criterion: Akaike's, without assuming that the model is true.

        It is -2 loglik + 2 trace(J H^-1), for the scores' variance J and the negative Hessian H.
        """
        return -2 * self.loglik + 2 * self._estimate.effective_params

    @property
    def converged(self) -> bool:
        """Whether the gradient vanishes and the curvature is that of a maximum."""
        return self._estimate.converged

    @property
    def boundary(self) -> list[str]:
        """The parameters at the edge of their range."""
        return self._with_status("boundary")

    @property
    def unidentified(self) -> list[str]:
        """The parameters that the likelihood does not determine."""
        return self._with_status("unidentified")

    @property
    def positive(self) -> list[str]:
        """The scales, degrees of freedom and the like, whose range lies above zero.

        Shares between 0 and 1 are not among them: for those, zero is a hypothesis worth testing.
        """
        return [label for label in self._estimate.params.index if label in self._estimate.positive]

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima that the starts reached, best first."""
        return self._estimate.optima.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""
        return self._estimate.warnings

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the summary says about how the errors were made, and when others would be safer."""
        return (*self._estimate.remarks, *self._remarks())

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, by the normal law, or Student's t if the errors are clustered.

        Parameters
        ----------
        level
            The coverage, such as 0.95.

        Returns
        -------
        DataFrame
            The columns "lower" and "upper", by parameter.
        """
        upper, df = check_level(level)[1], self._estimate.df
        margin = (ndtri(upper) if df is None else stdtrit(df, upper)) * self.std_err
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def wald_test(self, restrictions: Restrictions) -> WaldTest:
        """Test linear restrictions on the parameters, all at once.

        Parameters
        ----------
        restrictions
            Text such as `"A[1] + A[2] = 0.9, w = 0.5"`, a dict such as `{"w": 0.5}`, or `(R, q)`
            for R params = q. An array R alone has q = 0. In text, "income" stands for
            `beta[income]` if no other label has that name.

        Returns
        -------
        WaldTest
            With `statistic`, `df` and `pvalue`.
        """
        return wald_test(self.params, self.cov, restrictions, self._estimate.df)

    def summary(self) -> Summary:
        """Estimates, errors, tests against zero, 95% intervals, and every warning.

        Returns
        -------
        Summary
            It prints as text or HTML, and has `to_latex`, `to_markdown` and `to_frame`.
        """
        status = self._estimate.status
        errors = self.std_err.where(self.tvalues.notna())
        table = pd.DataFrame({"estimate": self.params, "std_err": errors})
        table["z" if self._estimate.df is None else "t"] = self.tvalues
        table["p_value"] = self.pvalues
        table[["2.5%", "97.5%"]] = self.conf_int().where(errors.notna(), axis=0)
        if (status != "").any():
            table["note"] = status
        criteria = f"{self.aic:.2f}, {self.bic:.2f}, {self.tic:.2f}".replace("nan", "-")
        facts = {
            "Observations": self.nobs,
            **({"Independent units": self._estimate.units} if self._estimate.units else {}),
            "Log-likelihood": self.loglik,
            "AIC, BIC, TIC": f"{criteria} (Akaike, Bayesian and Takeuchi information criteria)",
            "Errors": self.cov_type + _SPELT_OUT.get(self.cov_type, ""),
            "Converged": "yes" if self.converged else "NO",
        }
        title, context = self._heading()
        return Summary(title, {**context, **facts}, table, list(self.remarks), self.warnings)

    def _remarks(self) -> list[str]:
        covariances = self._estimate.covariances
        if self.cov_type != "sandwich" or "hac" not in covariances or self._estimate.df:
            return []
        wider = np.diag(covariances["hac"]) > AUTOCORRELATED**2 * np.diag(covariances["sandwich"])
        if not wider.any():
            return []
        return [
            "Allowing for autocorrelated scores widens the errors of "
            f'{listed(self.params.index[wider])} by over half. Use cov_type="hac" for them.'
        ]

    def _heading(self) -> tuple[str, Facts]:
        return "Quasi-maximum likelihood", {}

    def _with_status(self, status: str) -> list[str]:
        return [label for label, value in self._estimate.status.items() if value == status]

"""Models as PyMC's own examples write them, each against another library or a closed form."""

import warnings

import arch
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.signal import lfilter
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import pmodels
import qml

rng = np.random.default_rng(0)
N = 300
x = rng.normal(size=N)
X = sm.add_constant(x)
INDEX = 0.3 + 0.6 * x
Y = INDEX + rng.normal(size=N) * (0.5 + 0.5 * np.abs(x))
COUNTS = rng.poisson(np.exp(INDEX) * rng.gamma(2, 0.5, N))
SERIES = lfilter([1], [1, -0.6, 0.2], 0.5 + rng.standard_t(6, (3, N)), axis=1)
ROBUST = {"cov_type": "HC0", "disp": 0}


def fit(model, **options):
    return qml.fit(model, starts=1, **options)


def agrees(ours, theirs, rows=slice(None), rtol=2e-4):
    """Estimates to a thousandth of an error, which is what the references' optimisers reach."""
    assert ours.converged
    params, errors = np.asarray(theirs.params)[rows], np.asarray(theirs.bse)[rows]
    assert_allclose((ours.params.to_numpy()[rows] - params) / errors, 0, atol=2e-3)
    assert_allclose(ours.std_err.to_numpy()[rows], errors, rtol=rtol)


def by_scipy(log_density, start):
    """statsmodels' sandwich for a log density that SciPy computes."""

    class Reference(GenericLikelihoodModel):
        def loglikeobs(self, params):
            return log_density(*params)

    size = len(log_density(*start))
    peak = optimize.minimize(lambda p: -log_density(*p).sum(), start, method="Powell", tol=1e-12)
    model = Reference(np.zeros(size), np.ones((size, len(start))), hasconst=False)
    model.df_model, model.df_resid = len(start), size - len(start)
    return model.fit(peak.x, method="newton", **ROBUST)


def index():
    return pm.Normal("intercept", 0, 10) + pm.Normal("slope", 0, 10) * x


class TestCrossSections:
    def test_probit(self):
        with pm.Model() as model:
            pm.Bernoulli("y", pm.math.invprobit(index()), observed=Y > 0)
        agrees(fit(model), sm.Probit(Y > 0, X).fit(**ROBUST))

    def test_negative_binomial_with_data_containers(self):
        with pm.Model(coords={"row": range(N), "term": ["const", "x"]}) as model:
            mu = pm.math.exp(pm.Data("X", X, dims=("row", "term")) @ pm.Normal("b", dims="term"))
            counts = pm.Data("counts", COUNTS, dims="row")
            alpha = 1 / pm.Exponential("dispersion", 1)
            pm.NegativeBinomial("y", mu=mu, alpha=alpha, observed=counts, dims="row")
        agrees(fit(model), sm.NegativeBinomial(COUNTS, X).fit(gtol=1e-9, **ROBUST))

    @pytest.mark.filterwarnings("ignore:Scan return signature")  # PyMC 5's own
    def test_truncated_poisson(self):
        up = COUNTS > 0
        with pm.Model() as model:
            pm.Truncated("y", pm.Poisson.dist(pt.exp(index()[up])), lower=1, observed=COUNTS[up])
        agrees(fit(model), TruncatedLFPoisson(COUNTS[up], X[up]).fit(gtol=1e-8, **ROBUST))

    def test_zero_inflated_poisson(self):
        with pm.Model() as model:
            mu = pt.exp(index())
            pm.ZeroInflatedPoisson("y", pm.Beta("psi", 1, 1), mu, observed=COUNTS)

        def density(a, b, psi):
            return np.log(
                psi * stats.poisson.pmf(COUNTS, np.exp(a + b * x)) + (1 - psi) * (COUNTS == 0)
            )

        with np.errstate(all="ignore"):
            theirs = by_scipy(
                lambda a, b, psi: density(a, b, np.clip(psi, 0.1, 1)), [0.3, 0.6, 0.8]
            )
        agrees(fit(model), theirs)

    def test_ordered_logit(self):
        y = np.digitize(Y, [-0.3, 0.8])
        with pm.Model() as model:
            eta = pm.Normal("slope") * x
            cuts = pm.Normal("cuts", [-1, 1], 5, transform=pm.distributions.transforms.ordered)
            pm.OrderedLogistic("y", eta, cuts, observed=y, compute_p=False)
        theirs = OrderedModel(y, x, distr="logit").fit(method="newton", **ROBUST)
        agrees(fit(model), theirs, slice(2))  # its last parameter is the log of a gap

    def test_multinomial_logit(self):
        y = np.digitize(Y, [-0.3, 0.8])
        with pm.Model() as model:
            utility = pt.concatenate([np.zeros((N, 1)), X @ pm.Normal("b", shape=(2, 2))], axis=1)
            pm.Categorical("y", pm.math.softmax(utility, axis=1), observed=y)
        ours, theirs = fit(model), sm.MNLogit(y, X).fit(**ROBUST)
        assert_allclose(ours.params, theirs.params.ravel(), rtol=1e-5)
        assert_allclose(ours.std_err, theirs.bse.ravel(), rtol=1e-5)

    def test_one_multinomial_draw(self):
        with pm.Model() as model:
            pm.Multinomial("y", 100, pm.Dirichlet("p", np.ones(3)), observed=[20, 30, 50])
        with pytest.warns(qml.EstimationWarning, match="Hessian errors stand in"):
            ours = fit(model)
        p = np.array([0.2, 0.3, 0.5])
        assert_allclose(ours.std_err, np.sqrt(p * (1 - p) / 100), rtol=1e-5)
        assert np.isnan(ours.bic)

    def test_beta_regression(self):
        y = stats.norm.cdf(Y / 2)
        with pm.Model() as model:
            mu = pm.math.invlogit(index())
            pm.Beta("y", mu=mu, nu=pt.exp(pm.Normal("log_precision")), observed=y)
        agrees(fit(model), BetaModel(y, X).fit(method="newton", **ROBUST))

    def test_a_mixture(self):
        y = Y + 5 * (np.arange(N) % 3 == 0)
        with pm.Model() as model:
            w = pm.Beta("w", 1, 1)
            means = pm.Normal("mu", [0, 5], 10, transform=pm.distributions.transforms.ordered)
            pm.NormalMixture("y", pt.stack([w, 1 - w]), means, 1.2, observed=y)

        def density(w, a, b):
            w = np.clip(w, 0.01, 0.99)
            return np.log(w * stats.norm.pdf(y, a, 1.2) + (1 - w) * stats.norm.pdf(y, b, 1.2))

        agrees(fit(model), by_scipy(density, [0.6, 0, 5]))

    def test_a_multivariate_normal_with_an_lkj_prior(self):
        y = np.column_stack([x, Y])
        with pm.Model() as model:
            chol, *_ = pm.LKJCholeskyCov("c", n=2, eta=2, sd_dist=pm.Exponential.dist(1, shape=2))
            pm.MvNormal("y", pm.Normal("mu", shape=2), chol=chol, observed=y)
        ours = fit(model, var_names=["mu", "c_corr"])
        assert ours.nobs == N
        assert_allclose(ours.std_err.iloc[:2], y.std(axis=0) / N**0.5, rtol=1e-5)
        assert_allclose(ours.params["c_corr[0, 1]"], np.corrcoef(y.T)[0, 1], rtol=1e-6)
        assert ours.pvalues[["c_corr[0, 0]", "c_corr[1, 1]"]].isna().all()

    def test_named_axes(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it says that it is experimental
            import pymc.dims as pmd
        with pm.Model(coords={"row": range(N), "term": ["const", "x"]}) as model:
            design = pmd.Data("X", X, dims=("row", "term"))
            mu = pmd.Deterministic("mu", (design * pmd.Normal("b", dims="term")).sum("term"))
            y = pmd.as_xtensor(Y, dims=("row",))
            pmd.Normal("y", mu, pmd.HalfNormal("sigma"), observed=y, dims="row")
        ours = fit(model, start={"sigma": 2.0})
        assert list(ours.params.index) == ["b[const]", "b[x]", "sigma"]
        agrees(ours, sm.OLS(Y, X).fit(cov_type="HC0"), slice(2))

    @pytest.mark.parametrize("scale", [None, 1.0])
    def test_median_regression(self, scale):
        with pm.Model() as model:
            pm.Laplace("y", index(), scale or pm.HalfNormal("b"), observed=50 * Y + 1000)
        ours, theirs = (
            fit(model),
            sm.QuantReg(50 * Y + 1000, X).fit(0.5, p_tol=1e-10, max_iter=9999),
        )
        assert ours.converged
        assert_allclose(ours.params.iloc[:2], theirs.params, rtol=1e-6)
        # QuantReg takes the errors' density for constant, so the reference is the design's own.
        density = stats.norm.pdf(0, scale=50 * (0.5 + 0.5 * np.abs(x)))
        bread = np.linalg.inv(X.T * density @ X)
        assert_allclose(
            ours.std_err.iloc[:2], np.diag(bread @ X.T @ X @ bread / 4) ** 0.5, rtol=0.25
        )
        assert "kinks" in str(ours)

    def test_a_laplace_law_in_the_librarys_own_model(self):
        y = SERIES[0]
        ours = pmodels.ObservationDriven(
            y,
            law=lambda last, p: pm.Laplace.dist(p["phi"] * last, p["b"]),
            update=lambda last, y, p: y,
            initial=lambda y, p: 0.0,
            priors={"phi": pm.Uniform.dist(-1, 1), "b": pm.HalfNormal.dist()},
        ).qml()
        theirs = sm.QuantReg(y[1:], y[:-1]).fit(0.5, p_tol=1e-10, max_iter=9999)
        assert_allclose(ours.params["phi"], theirs.params[0], rtol=1e-6)
        assert_allclose(ours.std_err["phi"], theirs.bse[0], rtol=0.25)


class TestPotentials:
    y, up = np.maximum(Y, 0), Y > 0

    @pytest.fixture(scope="class")
    @classmethod
    def tobit(cls):
        def density(a, b, s):
            law = stats.norm(a + b * x, abs(s))
            return np.where(cls.up, law.logpdf(cls.y), law.logcdf(0))

        return by_scipy(density, [0.3, 0.6, 1])

    def test_censored(self, tobit):
        with pm.Model() as model:
            law = pm.Normal.dist(index(), pm.HalfNormal("sigma"))
            pm.Censored("y", law, lower=0, upper=None, observed=self.y)
        agrees(fit(model), tobit)

    @pytest.mark.parametrize("total", [lambda x: x, pt.sum], ids=["terms", "summed"])
    def test_a_tobit_by_hand(self, tobit, total):
        with pm.Model() as model:
            mu, sigma = index(), pm.HalfNormal("sigma")
            pm.Normal("y", mu[self.up], sigma, observed=self.y[self.up])
            pm.Potential("zeros", total(pm.logcdf(pm.Normal.dist(mu[~self.up], sigma), 0)))
        ours = fit(model, likelihood="zeros")
        agrees(ours, tobit)
        assert (ours.nobs, ours.loglik) == (N, pytest.approx(tobit.llf))

    def test_a_count_of_censored_lifetimes(self):
        t = np.exp(Y)
        seen, late = t[t < 3], int((t >= 3).sum())
        with pm.Model() as model:
            rate = pm.HalfNormal("rate")
            pm.Exponential("t", rate, observed=seen)
            pm.Potential("late", late * pm.math.log1mexp(pm.logcdf(pm.Exponential.dist(rate), 3)))
        ours, rate = fit(model, likelihood=["late"]), len(seen) / np.minimum(t, 3).sum()
        scores = (t < 3) / rate - np.minimum(t, 3)
        assert_allclose(ours.params, rate)
        assert_allclose(ours.std_err, np.linalg.norm(scores) * rate**2 / len(seen), rtol=1e-5)
        assert ours.nobs == N

    def test_a_correction_for_truncation_joins_its_rows(self):
        up = Y > -0.5
        with pm.Model() as model:
            mu, sigma = index()[up], pm.HalfNormal("sigma")
            pm.Normal("y", mu, sigma, observed=Y[up])
            pm.Potential("mass", -pm.logcdf(pm.Normal.dist(-mu, sigma), 0.5))

        def density(a, b, s):
            law = stats.norm(a + b * x[up], abs(s))
            return law.logpdf(Y[up]) - law.logsf(-0.5)

        agrees(fit(model, likelihood="mass"), by_scipy(density, [0.3, 0.6, 1]))

    def test_a_likelihood_that_is_only_a_potential(self):
        with pm.Model() as model:
            eta = index()
            pm.Potential("y", pt.dot(COUNTS, eta) - pt.exp(eta).sum())
        agrees(fit(model, likelihood="y"), sm.Poisson(COUNTS, X).fit(**ROBUST))


class TestTimeSeries:
    y = SERIES[0]
    lags = sm.add_constant(np.column_stack([y[1:-1], y[:-2]]))
    ols = sm.OLS(y[2:], lags).fit(cov_type="HC0")

    def test_ar(self):
        with pm.Model() as model:
            rho, first = pm.Normal("rho", shape=3), pm.Normal.dist(0, 10)
            pm.AR("y", rho, pm.HalfNormal("s"), constant=True, init_dist=first, observed=self.y)
        ours = fit(model)
        agrees(ours, self.ols, slice(3))
        assert_allclose(ours.bic + 2 * ours.loglik, 4 * np.log(N))
        assert "300 (dates of y)" in str(ours)

    def test_three_ar_series(self):
        y = SERIES - SERIES.mean()
        with pm.Model() as model:
            rho, first = pm.Normal("rho", shape=1), pm.Normal.dist(0, 10, shape=(3, 1))
            pm.AR("y", rho, pm.HalfNormal("s"), init_dist=first, observed=y, shape=y.shape)
        dates = {"groups": np.tile(np.arange(N - 1), 3), "use_correction": False}
        theirs = sm.OLS(y[:, 1:].ravel(), y[:, :-1].ravel()).fit(cov_type="cluster", cov_kwds=dates)
        ours = fit(model)
        agrees(ours, theirs, slice(1))
        assert ours.nobs == 3 * N

    def test_garch_has_the_robust_errors_of_arch(self):
        noise, y, variance = np.random.default_rng(1).standard_t(7, 1500) / 1.4**0.5, [], 1.0
        for shock in noise:
            y.append(variance**0.5 * shock)
            variance = 0.05 + 0.1 * y[-1] ** 2 + 0.85 * variance
        theirs = arch.arch_model(np.array(y), mean="Zero").fit(disp="off", backcast=1.0, tol=1e-12)
        with pm.Model() as model:
            omega, alpha = pm.HalfNormal("omega", 0.1), pm.Uniform("alpha", 0, 1)
            beta = pm.Uniform("beta", 0, 1 - alpha)
            pm.GARCH11("y", omega, alpha, beta, pt.sqrt(omega + alpha + beta), observed=y)
        ours = fit(model)
        assert_allclose(ours.params, theirs.params, rtol=1e-4)
        assert_allclose(ours.std_err, theirs.std_err, rtol=5e-3)
        assert_allclose(ours.tvalues, theirs.tvalues, rtol=5e-3)
        assert_allclose(ours.pvalues, theirs.pvalues, atol=5e-4)
        assert ours.positive == ["omega"]
        assert_allclose([ours.nobs, ours.bic], [theirs.nobs, theirs.bic])

    def test_a_random_walk(self):
        with pm.Model() as model:
            drift, sigma, first = pm.Normal("drift"), pm.HalfNormal("s"), pm.Normal.dist(0, 10)
            pm.GaussianRandomWalk("y", drift, sigma, init_dist=first, observed=self.y.cumsum())
        theirs = sm.OLS(self.y[1:], np.ones(N - 1))
        theirs = theirs.fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False})
        agrees(fit(model, cov_type="hac", hac_lags=5), theirs, slice(1))

    def test_a_multivariate_random_walk(self):
        with pm.Model() as model:
            first, y = pm.MvNormal.dist(np.zeros(3), np.eye(3)), np.cumsum(np.diff(SERIES).T, 0)
            drift = pm.Normal("drift", shape=3)
            pm.MvGaussianRandomWalk("y", drift, cov=np.eye(3), init_dist=first, observed=y)
        steps = np.diff(y, axis=0)
        assert_allclose(fit(model).std_err, steps.std(axis=0) / len(steps) ** 0.5, rtol=1e-5)

    def test_a_diffusion(self):
        with pm.Model() as model:
            pars = pm.Normal("a"), pm.Normal("b"), pm.HalfNormal("s")
            options = {"init_dist": pm.Normal.dist(0, 10), "observed": self.y}
            pm.EulerMaruyama("y", 0.1, lambda y, a, b, s: (a + b * y, s), pars, **options)
        theirs = sm.OLS(10 * np.diff(self.y), sm.add_constant(self.y[:-1])).fit(cov_type="HC0")
        agrees(fit(model), theirs, slice(2))

    @pytest.mark.parametrize(
        "total",
        [
            lambda e, s: pt.switch(s > 0, pm.logp(pm.Normal.dist(0, s), e).sum(), -np.inf),
            lambda e, s: -0.5 * (e.shape[0] * pt.log(2 * np.pi * s**2) + pt.dot(e, e) / s**2),
        ],
        ids=["sum", "algebra"],
    )
    def test_a_series_density_of_ones_own(self, total):
        def logp(y, rho, s):
            return total(y[2:] - rho[0] - rho[1] * y[1:-1] - rho[2] * y[:-2], s)

        with pm.Model() as model:
            pars = pm.Normal("rho", shape=3), pm.HalfNormal("s")
            pm.CustomDist("y", *pars, logp=logp, observed=self.y)
        ours, e = fit(model), self.ols.resid
        agrees(ours, self.ols, slice(3))
        assert_allclose(ours.std_err["s"], np.std(e**2) / (2 * e.std() * len(e) ** 0.5), rtol=1e-5)
        assert ours.nobs == N - 2

    def test_a_gaussian_process_is_split_by_its_cholesky_factor(self):
        t = np.arange(80.0)
        with pm.Model() as model:
            kernel = pm.gp.cov.Matern12(1, 2.0)
            gp = pm.gp.Marginal(mean_func=pm.gp.mean.Constant(pm.Normal("mean")), cov_func=kernel)
            gp.marginal_likelihood("y", t[:, None], self.y[:80], sigma=0.5)
        cov = np.exp(-np.abs(t[:, None] - t) / 2) + 0.25 * np.eye(80)
        ours = fit(model)
        agrees(ours, sm.GLS(self.y[:80], np.ones(80), cov).fit(cov_type="HC0"))
        assert ours.nobs == 80

"""Each kind of operation within a step, against `pytensor.scan` in value and gradient."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import zero_grad
from scipy import special

import qml
from tests.qml.native.steps import assert_agrees, assert_matches_differences, evaluate

RNG = np.random.default_rng(0)
Y, V, M = RNG.normal(size=(9, 3)), RNG.normal(size=3), RNG.normal(size=(3, 3))


def recursion(operation):
    """v(t) = tanh(y(t) + v(t-1) / 2 + the sum of what the operation gave) passes through it."""

    def build(scan, y, start, m):
        def step(y, v, m):
            result = operation(pt.tanh(y + v / 2), m + pt.outer(v, y) / 4)
            return pt.tanh(v + y + result.sum() / 7), result

        return scan(step, [y], [start, None], [m])

    return build


def positive(m):
    return m @ m.T + pt.eye(3)


def names(text):
    return [getattr(pt, name) for name in text.split()]


ON_UNIT = names("arcsin arccos arctanh erfinv log1p tan")
ON_REALS = names(
    "exp expm1 exp2 sin cos sinh cosh tanh arctan arcsinh erf erfc erfcx sigmoid softplus abs sign "
    "sqr neg i0 i1 j0 j1 floor ceil trunc round round_half_away_from_zero"
)
ON_POSITIVES = names("log log2 log10 sqrt gammaln gamma psi reciprocal erfcinv")
TENSOR = {
    "unit": lambda v, m: pt.stack([f(0.9 * v) for f in ON_UNIT]),
    "reals": lambda v, m: pt.stack([f(3 * v) for f in ON_REALS]),
    "positives": lambda v, m: pt.stack([f(1 + 0.9 * v) for f in ON_POSITIVES]),
    "others": lambda v, m: pt.stack(
        [pt.arccosh(3 + v), pt.log1mexp(v - 1), pt.arctan2(v, m[0]), pt.owens_t(v, m[0])]
    ),
    "polygamma": lambda v, m: pt.stack([pt.polygamma(n, 2 + v) for n in range(3)]),
    "incomplete": lambda v, m: pt.stack(
        [pt.gammainc(2.5, 2 + v), pt.gammaincc(1.0, 2 + v), pt.betainc(2.0, 3.5, (1 + v) / 2)]
    ),
    "bessel": lambda v, m: pt.stack([f(1.5, 2 + v) for f in (pt.jv, pt.iv, pt.ive, pt.kve)]),
    "powers": lambda v, m: pt.stack([v**3, (2 + v) ** -2, (2 + v) ** -0.5, (2 + v) ** m[0], 2**v]),
    "remainders": lambda v, m: pt.stack([5 * v % 0.7, m[0] % -0.7, 5 * v // 0.7]),
    "extremes": lambda v, m: pt.stack(
        [pt.maximum(v, m[0]), pt.minimum(0.1, v), pt.clip(v, -0.3, 0.4), pt.clip(m[1], v, 1 + v)]
    ),
    "logic": lambda v, m: pt.switch(((v > 0) & (m[0] <= v)) | ~(v >= -0.5) ^ pt.eq(v, 2), v, v**2),
    "integers": lambda v, m: v * ((v > 0) * 100 * 2 + (9 * v).astype("int64") // 2),
    "single precision": lambda v, m: v * (0.5 * (v > 0) + np.float32(0.1)) * np.float32(1 / 3),
    "reductions": lambda v, m: pt.stack(
        [m.sum(0), m.prod(1), m.max(0), m.min(1), m.mean(1), m.std(0), v * (m > 0).any(0)]
    ),
    "running": lambda v, m: pt.stack([m.cumsum(1)[0], (2 + v).cumprod()]),
    "softmax": lambda v, m: pt.stack(
        [pt.special.softmax(v, axis=0), pt.special.log_softmax(m, axis=1)[0], pt.logsumexp(m, 0)]
    ),
    "indexing": lambda v, m: pt.concatenate(
        [m[::-1, 1], m[[0, 2], [1, 1]], v[[2, 2]], pt.diag(m), pt.roll(v, 1), m.T.ravel()[2:7:2]]
    ),
    "setting": lambda v, m: pt.inc_subtensor(pt.set_subtensor(m[0], v)[[1, 1], [0, 0]], v[:2]),
    "building": lambda v, m: pt.diag(v) + pt.tril(m) + pt.tile(v, (3, 1)) + pt.repeat(v[:1], 3),
    "index by state": lambda v, m: m[pt.argmax(v)] + v[-(v[0] > 0).astype("int64")],
    "set by state": lambda v, m: pt.set_subtensor(m[pt.argmin(v)], v),
    "ifelse": lambda v, m: pytensor.ifelse(v[0] > 0, v * m[0], v + m[1]),
    "products": lambda v, m: m @ v + v @ m + v @ v + (m @ m)[0] + pt.einsum("ij,ji->i", m, m),
    "batched products": lambda v, m: pt.stack([m, m.T]) @ m,
    "cholesky": lambda v, m: pt.linalg.cholesky(positive(m)),
    "upper cholesky": lambda v, m: pt.linalg.cholesky(positive(m), lower=False),
    "triangular solves": lambda v, m: (
        pt.linalg.solve_triangular(pt.tril(positive(m)), v, lower=True)
        + pt.linalg.solve_triangular(pt.triu(positive(m)), m)
    ),
    "cholesky solve": lambda v, m: pt.linalg.cho_solve((pt.linalg.cholesky(positive(m)), True), v),
    "solves": lambda v, m: pt.linalg.solve(m, v) + pt.linalg.solve(positive(m), m, assume_a="pos"),
    "inverse": lambda v, m: pt.linalg.inv(m) * pt.linalg.det(m) + pt.linalg.slogdet(m)[1],
    "zero pivot": lambda v, m: pt.linalg.solve(m * (1 - np.eye(3)), v),
    "gradient": lambda v, m: pt.grad(
        pm.logp(pm.StudentT.dist(5 + v, mu=v, sigma=pt.exp(v)), m[0]).sum(), v
    ),
    "hidden from the gradient": lambda v, m: v * zero_grad(v),
}


@pytest.mark.parametrize("name", TENSOR)
def test_operation(name):
    # In PyTensor 2 the first has no gradient, and within a scan the second has a wrong one.
    has_reference = name not in ("cholesky solve", "inverse")
    assert_agrees(recursion(TENSOR[name]), Y, V, M, rtol=1e-7, gradient=has_reference)
    if not has_reference:
        assert_matches_differences(recursion(TENSOR[name]), Y, V, M)


LAWS = {
    "Normal": lambda a, b: pm.Normal.dist(a, b),
    "StudentT": lambda a, b: pm.StudentT.dist(2 + b, mu=a, sigma=b),
    "SkewNormal": lambda a, b: pm.SkewNormal.dist(alpha=a, mu=a, sigma=b),
    "SkewStudentT": lambda a, b: pm.SkewStudentT.dist(a=1 + b, b=2, mu=a, sigma=b),
    "ExGaussian": lambda a, b: pm.ExGaussian.dist(a, b, nu=b),
    "TruncatedNormal": lambda a, b: pm.TruncatedNormal.dist(a, b, lower=0, upper=3),
    "Gamma": lambda a, b: pm.Gamma.dist(b, 2 + a),
    "Weibull": lambda a, b: pm.Weibull.dist(b, 2 + a),
    "Beta": lambda a, b: pm.Beta.dist(b, 2 + a),
    "Wald": lambda a, b: pm.Wald.dist(b, 2 + a),
    "VonMises": lambda a, b: pm.VonMises.dist(a, b),
    "Rice": lambda a, b: pm.Rice.dist(b, 2 + a),
    "Logistic": lambda a, b: pm.Logistic.dist(a, b),
    "AsymmetricLaplace": lambda a, b: pm.AsymmetricLaplace.dist(b=b, kappa=b, mu=a),
    "Poisson": lambda a, b: pm.Poisson.dist(b),
    "NegativeBinomial": lambda a, b: pm.NegativeBinomial.dist(b, 2 + a),
    "BetaBinomial": lambda a, b: pm.BetaBinomial.dist(b, 2 + a, 5),
    "ZeroInflatedPoisson": lambda a, b: pm.ZeroInflatedPoisson.dist(pt.sigmoid(a), b),
    "Categorical": lambda a, b: pm.Categorical.dist(logit_p=pt.stack([a, b, 0])),
    "MvNormal": lambda a, b: pm.MvNormal.dist(pt.stack([a, 0]), cov=b * pt.eye(2) + 0.3),
    "MvStudentT": lambda a, b: pm.MvStudentT.dist(2 + b, mu=[a, 0], scale=b * pt.eye(2) + 0.3),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_score_driven_step_under_each_law(name):
    """Its gradient needs the log density's second derivatives, so differences are the check."""
    law, rng = LAWS[name], np.random.default_rng(1)
    example = law(pt.as_tensor(0.1), pt.as_tensor(1.2))
    size = (6, *example.type.shape)
    y = rng.integers(3, size=size) if "int" in example.dtype else rng.uniform(0.1, 0.9, size)

    def build(scan, theta):
        def step(y, f, theta):
            density = pm.logp(law(theta[0], pt.exp(f)), y)
            return theta[1] * f + theta[2] * pt.grad(density, f), density

        return scan(step, [pt.as_tensor(y)], [theta[0], None], [theta])

    theta = np.array([0.2, 0.7, 0.1])
    states, densities = assert_matches_differences(build, theta)
    expected = pm.logp(law(theta[0], np.exp(states[0])), y[1]).eval(mode="FAST_COMPILE")
    assert densities[1] == pytest.approx(expected, rel=1e-7)


def test_trigamma_and_its_derivatives_equal_scipys_over_the_whole_range():
    x = np.r_[np.geomspace(1e-3, 1e6, 40), -0.3, -7.6, -120.25]

    def build(scan, x):
        return scan(lambda x: [pt.polygamma(n, x) for n in (1, 2, 3)], [x])

    found = evaluate(build, qml.scan, [x], gradient=False)
    np.testing.assert_allclose(found, [special.polygamma(n, x) for n in (1, 2, 3)], rtol=1e-10)


def test_the_quantiles_of_the_gamma_and_beta_laws():
    def step(q):
        return [pt.gammaincinv(2.5, q), pt.gammainccinv(2.5, q), pt.betaincinv(2.0, 3.5, q)]

    q = np.linspace(0.1, 0.9, 5)
    lower, upper, share = assert_matches_differences(lambda scan, q: scan(step, q), q)
    found = (
        special.gammainc(2.5, lower),
        special.gammaincc(2.5, upper),
        special.betainc(2, 3.5, share),
    )
    np.testing.assert_allclose(found, [q] * 3)

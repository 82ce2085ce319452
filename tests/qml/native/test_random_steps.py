"""Steps drawn at random agree with `pytensor.scan`, in value and in gradient."""

import os

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.qml.native.steps import assert_agrees

pytestmark = pytest.mark.slow


def factor(a):
    return pt.linalg.cholesky(pt.outer(a, a) + np.eye(3))


# Each maps two vectors to one, and is finite everywhere.
OPERATIONS = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - 2 * b,
    "multiply": lambda a, b: -a * b,
    "divide": lambda a, b: a / (1 + b**2),
    "exp": lambda a, b: pt.exp(-(a**2)) * b,
    "log": lambda a, b: pt.log1p(a**2) - pt.sqrt(2 + pt.sin(b)),
    "power": lambda a, b: (1.5 + pt.cos(a)) ** pt.tanh(b),
    "gamma": lambda a, b: pt.gammaln(1 + pt.softplus(a)) + pt.erf(b),
    "switch": lambda a, b: pt.switch(a > 0.1, b, a * b),
    "both": lambda a, b: pt.switch((a > -0.3) & ~(b > 0.4), a, 0.5),
    "clip": lambda a, b: pt.clip(a, -0.45, 0.55) + pt.maximum(b, 0.15),
    "reverse": lambda a, b: a[::-1] + b[0],
    "shift": lambda a, b: pt.concatenate([b[-1:], a[:-1]]),
    "set": lambda a, b: pt.set_subtensor(a[1], b.sum()),
    "gather": lambda a, b: a[[2, 2, 0]] * pt.sigmoid(b),
    "reduce": lambda a, b: a * b.mean() + pt.logsumexp(b),
    "accumulate": lambda a, b: a.cumsum() - b,
    "product": lambda a, b: pt.outer(a, b) @ pt.cos(a),
    "solve": lambda a, b: pt.linalg.solve_triangular(factor(a), b, lower=True),
    "score": lambda a, b: a + pt.grad(pt.log1p(((c := b.copy()) ** 2).sum()), c),
}
LINE = st.tuples(st.sampled_from(list(OPERATIONS)), st.integers(0, 99), st.integers(0, 99))


@settings(max_examples=int(os.environ.get("QML_RANDOM_STEPS", 20)))
@given(
    lines=st.lists(LINE, min_size=2, max_size=7),
    taps=st.sampled_from([[-1], [-2], [-2, -1], [-3, -1]]),
    n=st.integers(2, 30),
    seed=st.integers(0, 99),
)
def test_a_random_step(lines, taps, n, seed):
    def build(scan, x, first, passed, closed_over):
        def step(*inputs):
            values = [closed_over, *inputs]
            for name, i, j in lines:
                a, b = values[-1 - i % len(values)], values[j % len(values)]
                values.append(OPERATIONS[name](a, b))
            return [pt.tanh(values[-1]) + inputs[0] / 3, values[-2] * values[-3].sum()]

        state = first[0] if taps == [-1] else {"initial": first[: -taps[0]], "taps": taps}
        return scan(step, x, [state, None], passed)

    rng = np.random.default_rng(seed)
    shapes = [(n, 3), (3, 3), 3, 3]
    assert_agrees(build, *(0.7 * rng.standard_normal(shape) for shape in shapes), rtol=1e-8)

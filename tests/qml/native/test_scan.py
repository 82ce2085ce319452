"""Every way to call `qml.scan`, against `pytensor.scan`."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.scan.utils import until

import qml
from qml.settings import no_compiler
from tests.qml.native.steps import (
    PYTHON,
    assert_agrees,
    assert_matches_differences,
    evaluate,
    is_ordinary,
    ordinary,
)

RNG = np.random.default_rng(0)
X, V = RNG.standard_normal((11, 3)), RNG.uniform(0.2, 0.8, 3)


def with_taps(initial, *taps):
    return {"initial": initial, "taps": list(taps)}


FORMS = {
    "non_sequences": lambda scan, x, v: scan(lambda x, s, v: v * s + x, x, v, v),
    "closed_over": lambda scan, x, v: scan(lambda x, s: pt.exp(-v).sum() / 3 * s + x, x, v),
    "closed_over_the_whole_sequence": lambda scan, x, v: scan(
        lambda row, s: s * v + row - x.mean(axis=0), x, v
    ),
    "no_state": lambda scan, x, v: scan(lambda x: [x @ v, pt.outer(x, v)], x),
    "no_sequence": lambda scan, x, v: scan(lambda s: pt.sin(s) * v, None, x[0], n_steps=9),
    "fewer_steps": lambda scan, x, v: scan(lambda x, s: s * x, x, v, n_steps=4),
    "one_step": lambda scan, x, v: scan(lambda x, s: s * x, x, v, n_steps=1),
    "unequal_sequences": lambda scan, x, v: scan(lambda a, b, s: s * a + b, [x, x[3:] ** 2], v),
    "state_taps": lambda scan, x, v: scan(
        lambda x, a, b: v[0] * a - v[1] * b + x[0], x, with_taps(v, -3, -1)
    ),
    "one_far_tap": lambda scan, x, v: scan(lambda x, a: v * a + x, x, with_taps(x[:2], -2)),
    "sequence_taps": lambda scan, x, v: scan(
        lambda a, b, c, s: s * v + a * b - c, {"input": x, "taps": [-2, 0, 1]}, v
    ),
    "backwards": lambda scan, x, v: scan(lambda x, s: s * v + x, x, v, go_backwards=True),
    "mixed_outputs": lambda scan, x, v: scan(
        lambda x, a, b, c: [a * c[0], x[0] * a - b, x @ c, c * v + b],
        x,
        [None, with_taps(v[:2], -2, -1), None, v],
    ),
    "swapped_states": lambda scan, x, v: scan(lambda x, a, b: [b, a, a * x], x, [v, v**2, None]),
    "unchanged_state": lambda scan, x, v: scan(lambda x, a: [a, a * x, v], x, [v, None, None]),
    "last_value": lambda scan, x, v: scan(lambda x, s: s * v + x, x, v)[-1],
    "counter": lambda scan, x, v: scan(
        lambda x, i, s: [i + 1, s * v[i % 3] + x], x, [np.int64(0), v]
    ),
    "lookup": lambda scan, x, v: scan(
        lambda t, s: s * v + x[t] * x[t - 1, 0], pt.arange(1, x.shape[0]), v
    ),
    "one_after_another": lambda scan, x, v: scan(
        lambda a, s: pt.tanh(s) + a, scan(lambda x, s: s * v + x, x, v), v
    ),
    "nested": lambda scan, x, v: scan(
        lambda x, s: scan(lambda a, b: b * v[0] + a, x * s, v[1])[-1] / 3, x, v[2]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form):
    assert_agrees(FORMS[form], X, V)


@pytest.mark.parametrize("form", ["non_sequences", "state_taps", "mixed_outputs", "lookup"])
def test_shapes_that_only_the_numbers_tell(form):
    assert_agrees(FORMS[form], X, V, static=False)


@pytest.mark.parametrize("static", [True, False])
@pytest.mark.slow
def test_within_a_numba_graph(static):
    assert_agrees(FORMS["non_sequences"], X, V, static=static, mode="NUMBA")


@pytest.mark.parametrize("n", [1, 3, 4, 5, 71, 72, 73, 500])
def test_every_length_about_a_vector_and_a_block(n):
    x = np.random.default_rng(n).standard_normal((n, 3))
    path, *_ = assert_matches_differences(FORMS["state_taps"], x, V)
    whole = np.r_[V, path]
    np.testing.assert_allclose(path, V[0] * whole[:-3] - V[1] * whole[2:-1] + x[:, 0])


def test_one_function_serves_other_shapes():
    x, v = pt.dmatrix(), pt.dvector()
    with no_compiler():
        function = pytensor.function([x, v], FORMS["non_sequences"](qml.scan, x, v), mode=PYTHON)
    for k in (3, 1, 2):
        assert function(X[:2, :k], V[:k])[1] == pytest.approx(((V * V + X[0]) * V + X[1])[:k])
    assert function(X[:0], V).shape == (0, 3)


@pytest.mark.parametrize(
    "step",
    [
        lambda x, s, a: pt.switch(x > 0, a * pt.log(a * x), s * a),
        lambda x, s, a: pt.switch(x < 0, s * a, pt.sqrt(x * a) * pt.tanh(s)),
        lambda x, s, a: s * a + pt.switch(a > 1, pt.log(a - 1), x),
    ],
)
def test_nan_in_the_other_branch_leaves_the_gradient_alone(step):
    assert_matches_differences(lambda scan, x, a: scan(step, x, a, a), X[:, 0], V[0])


def test_missing_data_in_the_other_branch():
    y = np.where(X[:, 0] > 0.5, np.nan, X[:, 1])

    def build(scan, a):
        return scan(lambda y, s: pt.switch(pt.isnan(y), s, s + a * (y - s)), pt.constant(y), a)

    assert_matches_differences(build, V[0])


@pytest.mark.slow
def test_second_derivatives():
    def build(scan, x, v):
        path = scan(lambda x, s: pt.tanh(s * v + x), x, v)
        return (path**2).sum(), v

    found = []
    for scan in (qml.scan, ordinary):
        with no_compiler():
            total, v = build(scan, pt.constant(X), pt.tensor(dtype="float64", shape=(3,)))
            curvature = pt.grad(pt.grad(total, v) @ V, v)
            found.append(pytensor.function([v], curvature, mode=PYTHON)(V))
    np.testing.assert_allclose(*found)


def test_a_graph_survives_pickling():
    x, v = pt.dmatrix(), pt.tensor(dtype="float64", shape=(3,))
    with no_compiler():
        x, v, path = pickle.loads(pickle.dumps((x, v, FORMS["closed_over"](qml.scan, x, v))))
        found = pytensor.function([x, v], path, mode=PYTHON)(X, V)
    np.testing.assert_allclose(found, evaluate(FORMS["closed_over"], ordinary, [X, V])[0])


def test_it_becomes_an_ordinary_scan_for_jax():
    x, v = pt.tensor(dtype="float64", shape=X.shape), pt.tensor(dtype="float64", shape=(3,))
    with no_compiler():
        total = FORMS["non_sequences"](qml.scan, x, v).sum()
        outputs = [total, pt.grad(total, v)]
        functions = [
            pytensor.function([x, v], outputs, mode=mode)
            for mode in (PYTHON.including("jax"), PYTHON)
        ]
        for theirs, ours in zip(*(f(X, V) for f in functions), strict=True):
            np.testing.assert_allclose(ours, theirs)
    assert "Compiled" not in str(functions[0].maker.fgraph.toposort())


def test_float32_stays_float32():
    x, v = X.astype("float32"), V.astype("float32")
    assert_agrees(FORMS["non_sequences"], x, v, rtol=1e-6)


@pytest.mark.parametrize(
    "cause, step",
    [
        ("Sort", lambda x, s: pt.sort(s + x)),
        ("Eigh", lambda x, s: pt.linalg.eigh(pt.diag(x) + pt.outer(s, s) / 9)[0]),
        ("until", lambda x, s: (s + x, until(s[0] > 0.6))),
    ],
)
def test_what_cannot_be_compiled_runs_as_an_ordinary_scan_with_one_notice(cause, step):
    with no_compiler():
        with pytest.warns(UserWarning, match=cause) as notices:
            path = qml.scan(step, pt.constant(X), pt.constant(V))
        assert is_ordinary(path)
        assert len(notices) == 1
        expected = ordinary(step, pt.constant(X), pt.constant(V))
        np.testing.assert_array_equal(path.eval(mode=PYTHON), expected.eval(mode=PYTHON))


def test_a_step_that_turns_out_too_large_runs_as_an_ordinary_scan():
    x, a = np.ones((2, 200)), np.eye(200) / 2
    with pytest.warns(UserWarning, match="scalar operations") as notices:
        path, slopes, _ = evaluate(
            lambda scan, x, a: scan(lambda x, s: a @ s + x, x, x[0]), qml.scan, [x, a], static=False
        )
    assert len(notices) == 1
    np.testing.assert_allclose(path[:, 0], [1.5, 1.75])
    assert slopes.shape == x.shape

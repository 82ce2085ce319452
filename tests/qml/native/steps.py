"""Helpers that hold `qml.scan` against `pytensor.scan`."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan

import qml
from qml.settings import no_compiler

PYTHON = pytensor.compile.mode.Mode("vm", "fast_compile")


def ordinary(*arguments, **options):
    return pytensor.scan(*arguments, **options, return_updates=False)


def is_ordinary(outputs):
    outputs = outputs if isinstance(outputs, list) else [outputs]
    return any(x.owner and isinstance(x.owner.op, Scan) for x in ancestors(outputs))


def compiled(build, scan, values, *, static=True, gradient=True, mode=PYTHON):
    """A function for the outputs of `build(scan, *tensors)`, and the gradient of `weighted`."""
    values = [np.asarray(x) for x in values]
    shapes = [x.shape if static else (None,) * x.ndim for x in values]
    inputs = [pt.tensor(dtype=x.dtype, shape=s) for x, s in zip(values, shapes, strict=True)]
    with no_compiler():
        outputs = build(scan, *inputs)
        outputs = outputs if isinstance(outputs, list) else [outputs]
        assert scan is ordinary or not is_ordinary(outputs)
        wrt = [x for x in inputs if x.dtype == "float64" and gradient]
        gradients = pt.grad(weighted(outputs, pt), wrt, disconnected_inputs="ignore") if wrt else []
        return pytensor.function(inputs, outputs + gradients, mode=mode, on_unused_input="ignore")


def weighted(outputs, library=np):
    return sum((x.ravel() * library.cos(1.0 + library.arange(x.size))).sum() for x in outputs)


def evaluate(build, scan, values, **options):
    with no_compiler(), np.errstate(all="ignore"):
        return compiled(build, scan, values, **options)(*values)


def assert_agrees(build, *values, rtol=1e-9, mode=PYTHON, **options):
    ours = evaluate(build, qml.scan, values, mode=mode, **options)
    theirs = evaluate(build, ordinary, values, **options)
    for mine, reference in zip(ours, theirs, strict=True):
        assert np.isfinite(reference).all()
        assert (mine.dtype, mine.shape) == (reference.dtype, reference.shape)
        np.testing.assert_allclose(mine, reference, rtol=rtol, atol=rtol)


def assert_matches_differences(build, *values):
    """The gradient along one direction in all the inputs, against central differences."""
    rng = np.random.default_rng(0)
    steps = [1e-6 * rng.standard_normal(np.shape(x)) for x in values]
    function = compiled(build, qml.scan, values)
    found = function(*values)
    outputs, gradients = found[: -len(values)], found[-len(values) :]
    moves = [[x + sign * h for x, h in zip(values, steps, strict=True)] for sign in (1, -1)]
    up, down = (weighted(function(*x)[: len(outputs)]) for x in moves)
    slope = sum((g * h).sum() for g, h in zip(gradients, steps, strict=True))
    np.testing.assert_allclose(slope, (up - down) / 2, rtol=1e-6)
    return outputs

"""The functions that machine code calls, in the C library and in SciPy."""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special


class Callee(NamedTuple):
    """`evaluate` is the same function in Python. SciPy's take a last argument, an unused int."""

    evaluate: Callable[..., object]
    is_scipy: bool


_C: dict[str, Callable[..., object]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "pow", "fmod")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2")},
    **{name: getattr(np, name) for name in ("asinh", "acosh", "atanh")},
    "erf": special.erf,
    "erfc": special.erfc,
    "lgamma": special.gammaln,
    "tgamma": special.gamma,
}
_SCIPY = (
    *("expit", "log_expit", "psi", "erfcx", "erfinv", "erfcinv", "ndtri_exp", "owens_t"),
    *("i0", "i1", "i0e", "i1e", "j0", "j1", "jv", "iv", "ive", "kve"),
    *("gammainc", "gammaincc", "betainc", "hyp2f1"),
    *("gammaincinv", "gammainccinv", "betaincinv"),
)
LIBRARY = {
    **{name: Callee(function, False) for name, function in _C.items()},
    **{name: Callee(getattr(special, name), True) for name in _SCIPY},
}


def scipy_address(name: str) -> int:
    """Where SciPy's Cython API has the form of this function that takes doubles."""
    from scipy.special import cython_special

    def capsule_call(function: str, result: type, *arguments: type) -> Callable[..., int]:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((function, ctypes.pythonapi))

    signature = b"double (%bint __pyx_skip_dispatch)" % (b"double, " * getattr(special, name).nin)
    is_valid = capsule_call("PyCapsule_IsValid", ctypes.c_int, ctypes.c_char_p)
    pointer = capsule_call("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("_012") == name and is_valid(capsule, signature):
            return pointer(capsule, signature)
    raise LookupError(name)

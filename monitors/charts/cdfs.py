"""Distribution functions for use inside a chart's step. They call scipy's C functions."""

import math
from collections.abc import Callable
from typing import cast

import numba
from llvmlite import binding
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from monitors.jit import kernel

ROOT_HALF = math.sqrt(0.5)


def _from_scipy(name: str, doubles: int) -> Callable[..., float]:
    """A function of doubles and then a 0. It is linked by name, so that a kernel which calls it is cached."""
    signature = f'"double ({"double, " * doubles}int'
    # Cython puts a prefix on each form of a function that takes several types.
    (exported,) = (
        key
        for key, capsule in vars(cython_special)["__pyx_capi__"].items()
        if key.rpartition("_")[2].lstrip("0123456789") == name and signature in repr(capsule)
    )
    binding.add_symbol(f"scipy_{name}", get_cython_function_address(cython_special.__name__, exported))
    kinds = numba.float64(*[numba.float64] * doubles, numba.intc)
    return cast(Callable[..., float], numba.types.ExternalFunction(f"scipy_{name}", kinds))


_gammainc, _fdtr, _stdtr = _from_scipy("gammainc", 2), _from_scipy("fdtr", 3), _from_scipy("stdtr", 2)


@kernel
def normal_cdf(z: float) -> float:
    """P(Z <= z) for a standard normal Z."""
    return 0.5 + 0.5 * math.erf(z * ROOT_HALF)


@kernel
def gamma_cdf(shape: float, x: float) -> float:
    """The regularised lower incomplete gamma function."""
    return _gammainc(shape, x, 0) if x > 0.0 else 0.0


@kernel
def fisher_cdf(top: float, bottom: float, ratio: float) -> float:
    """P(F <= ratio) for Fisher's F with these degrees of freedom."""
    return _fdtr(top, bottom, min(ratio, 1e100), 0) if ratio > 0.0 else 0.0


@kernel
def student_cdf(df: float, t: float) -> float:
    """P(T <= t) for Student's T."""
    return _stdtr(df, t, 0)

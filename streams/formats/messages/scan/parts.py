"""The decorator for a function that only kernels call."""

from numba.extending import register_jitable

from monitors.jit import F, kernel


def part(function: F) -> F:
    """Compile `function` into each place that calls it.

    Unlike a kernel it is not compiled anew for each constant it is given, has no wrapper for Python, and
    counts no references to its arrays, which would take longer than its work. So it cannot allocate.
    """
    # `kernel` puts a digest in the function's name, and a caller's cache looks for it under `py_func`.
    kernel(function)
    vars(function)["py_func"] = function
    register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, forceinline=True)(function)
    return function

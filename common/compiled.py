"""The decorators for numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk wherever a folder can be written.

    A kernel releases the GIL, and divides by zero as numpy does. The constants and the inner
    kernels that it uses are compiled in, and numba renews the cache only when the kernel's own file
    changes. So after changing one that another file's kernel uses, touch that file too.

    Each of numpy's functions and array expressions in a kernel adds to the time to compile it. So
    kernels keep to loops and `np.empty`, and their callers make any other arrays.
    """
    return _compile(function, cache=True)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums and products may be regrouped, so that several run at once.

    Its results may differ in their last digits from one processor to another.
    """
    return _compile(function, cache=True, fastmath={"reassoc", "contract", "nsz"})


def inner_kernel(function: Function) -> Function:
    """A part of a kernel, which is merged into it and cannot be called from Python.

    That spares the time to compile a way in from Python, and to count references in each call.
    """
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def _compile(function: Function, *, cache: bool = False, **options: Any) -> Function:
    import numba

    jit: Any = numba.njit
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, jit(cache=cache, **options)(function))
    except RuntimeError:  # numba found no folder for its cache
        return cast(Function, jit(**options)(function))

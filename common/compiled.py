"""The decorators for numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk wherever a folder can be written.

    A kernel releases the GIL, and divides by zero as numpy does. The constants that it reads are
    compiled in, and numba renews the cache only when the kernel's own file changes. So after
    changing a constant that another file's kernel reads, touch that file too.
    """
    return _compile(function)


def inlined_kernel(function: Function) -> Function:
    """A `kernel` that is merged into the kernel that calls it.

    This is for one that takes many arrays and is called in a hot loop, where counting references
    to them would take a good share of the time.
    """
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    import numba

    jit: Any = numba.njit
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, jit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder for its cache
        return cast(Function, jit(**options)(function))

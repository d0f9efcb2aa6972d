"""The decorator for numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk wherever a folder can be written."""
    import numba

    jit: Any = numba.njit
    try:
        return cast(F, jit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(F, jit(nogil=True, error_model="numpy")(function))

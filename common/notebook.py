"""Lets a result show itself in a notebook, without knowing the report that draws it."""

from collections.abc import Callable

_as_html: Callable[[object], str] | None = None


def show_results_with(as_html: Callable[[object], str]) -> None:
    """Name the function that turns a result into HTML. The package does so when it is imported."""
    global _as_html
    _as_html = as_html


class Summarised:
    """A result that a notebook shows as a summary."""

    def _repr_html_(self) -> str | None:
        return _as_html(self) if _as_html else None

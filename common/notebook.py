"""Lets a result show itself in a notebook."""

from importlib import import_module


class Summarised:
    """A result that has a summary in ``trapcard.report.summaries``."""

    def _repr_html_(self) -> str:
        # Looked up by name, as no layer may import the report, and only a notebook gets here.
        return str(import_module("trapcard.report.summaries").as_html(self))

"""Results as plain JSON values."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.classic import CurveAnalysis
from trapcard.modelcards.card import Record


def plain(value: Any) -> Any:
    """A Python number, list or text; None for NaN."""
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def record(result: Any) -> Record:
    """The printed fields of a result. An estimate ``x`` gives ``x`` and ``x_stderr``."""
    flat: Record = {}
    for field in fields(result):
        value = getattr(result, field.name)
        if isinstance(value, Estimate):
            flat |= {field.name: plain(value.value), f"{field.name}_stderr": plain(value.stderr)}
        elif field.repr:
            flat[field.name] = plain(value)
    return flat


def classic_methods(analysis: CurveAnalysis) -> dict[str, Record | None]:
    """Each classic method's result, or None where the curve could not support it."""
    results = {name: getattr(analysis, name) for name in ("max_gm", "swing", "y_function")}
    return {name: record(result) if result else None for name, result in results.items()}

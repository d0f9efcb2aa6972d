"""MOSFET measurements in; noise and aging models out, checked by ngspice.

The names in ``__all__`` are the public API. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from trapcard.common import notebook as _notebook

if TYPE_CHECKING:
    from trapcard.api import age, analyse_origin, analyse_traces, check, extract, render, run
    from trapcard.common.errors import TrapcardError
    from trapcard.common.estimate import Estimate
    from trapcard.extraction.options import FitOptions
    from trapcard.extraction.traces.analysis import find_defects
    from trapcard.lifetime.results import CircuitForecast
    from trapcard.measurements.hints import Hints
    from trapcard.measurements.synthetic.study import write_synthetic_study
    from trapcard.modelcards.card import Card
    from trapcard.modelcards.forecast import Forecast
    from trapcard.modelcards.storage import load_card, save_card
    from trapcard.pipeline.outputs import Result
    from trapcard.spice_tests.checks.outcome import Check
    from trapcard.study.drafting.draft import draft_study
    from trapcard.study.schema import Study, load_study
    from trapcard.tools.aging import predict, sample
    from trapcard.tools.bias_noise import noise_at
    from trapcard.tools.dc import analyse_dc
    from trapcard.tools.inspection import inspect_file
    from trapcard.tools.pyspice import add_to_pyspice, pyspice_simulator
    from trapcard.tools.spectrum import analyse_spectra

__all__ = [
    "Card",
    "Check",
    "CircuitForecast",
    "Estimate",
    "FitOptions",
    "Forecast",
    "Hints",
    "Result",
    "Study",
    "TrapcardError",
    "add_to_pyspice",
    "age",
    "analyse_dc",
    "analyse_origin",
    "analyse_spectra",
    "analyse_traces",
    "check",
    "draft_study",
    "extract",
    "find_defects",
    "inspect_file",
    "load_card",
    "load_study",
    "noise_at",
    "predict",
    "pyspice_simulator",
    "render",
    "run",
    "sample",
    "save_card",
    "write_synthetic_study",
]

_HOMES = {
    "api": ["age", "analyse_origin", "analyse_traces", "check", "extract", "render", "run"],
    "common.errors": ["TrapcardError"],
    "common.estimate": ["Estimate"],
    "extraction.options": ["FitOptions"],
    "extraction.traces.analysis": ["find_defects"],
    "lifetime.results": ["CircuitForecast"],
    "measurements.hints": ["Hints"],
    "measurements.synthetic.study": ["write_synthetic_study"],
    "modelcards.card": ["Card"],
    "modelcards.forecast": ["Forecast"],
    "modelcards.storage": ["load_card", "save_card"],
    "pipeline.outputs": ["Result"],
    "spice_tests.checks.outcome": ["Check"],
    "study.drafting.draft": ["draft_study"],
    "study.schema": ["Study", "load_study"],
    "tools.aging": ["predict", "sample"],
    "tools.bias_noise": ["noise_at"],
    "tools.dc": ["analyse_dc"],
    "tools.inspection": ["inspect_file"],
    "tools.pyspice": ["add_to_pyspice", "pyspice_simulator"],
    "tools.spectrum": ["analyse_spectra"],
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _as_html(result: object) -> str:
    from trapcard.report.summaries import as_html  # only a notebook gets here

    return as_html(result)


_notebook.show_results_with(_as_html)

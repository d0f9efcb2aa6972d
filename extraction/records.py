"""The results of extraction as JSON, for cards and for ``--json``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from trapcard.common.records import Record, plain, record

if TYPE_CHECKING:  # `dc` starts sooner without the libraries that noise needs
    from trapcard.extraction.dc.classic import CurveAnalysis
    from trapcard.extraction.noise.diagnosis import Diagnosis
    from trapcard.extraction.noise.spectrum import SpectrumFit
    from trapcard.measurements.types import Spectrum


def classic_methods(analysis: CurveAnalysis) -> dict[str, Record | None]:
    """Each classic method's result, or None where the curve could not support it."""
    names = ["max_gm", "swing", "y_function"] + (["saturation"] if analysis.saturation else [])
    results = {name: getattr(analysis, name) for name in names}
    return {name: record(result) if result else None for name, result in results.items()}


def spectrum_record(fit: SpectrumFit, spectrum: Spectrum) -> Record:
    """A spectrum's parts. For a time record, each Lorentzian says whether it is an RTN trap."""
    lorentzians = [record(lorentzian) for lorentzian in fit.lorentzians]
    if spectrum.record:
        from trapcard.extraction.noise.matching import match_traps

        for entry, trap in zip(
            lorentzians, match_traps(fit.lorentzians, spectrum.record), strict=True
        ):
            entry["rtn"] = trap is not None
            entry["trap"] = (
                {"delta_i": trap.eta, "tau_c": trap.tau_c, "tau_e": trap.tau_e} if trap else None
            )
    return record(fit) | {"lorentzians": plain(lorentzians)}


def origin_record(diagnosis: Diagnosis) -> Record:
    """The verdict on flicker noise, with its evidence."""
    verdict, alpha_h = diagnosis.verdict, diagnosis.alpha_h
    mixed = verdict.mechanism == "mixed"
    return {
        "mechanism": verdict.mechanism,
        "probabilities": {str(name): share for name, share in verdict.probabilities.items()},
        "advice": verdict.advice,
        "law": verdict.best.name,
        "crossover_vd": verdict.best.crossover if mixed else None,
        "crossover_vd_range": plain(verdict.best.crossover_range) if mixed else None,
        "svfb": diagnosis.svfb,
        "nt": diagnosis.nt,
        "alpha_h": alpha_h.value if alpha_h else None,
        "alpha_h_stderr": alpha_h.stderr if alpha_h else None,
        "constant_corrected": diagnosis.constant_corrected,
        "mobility_peak": record(diagnosis.mobility_peak) if diagnosis.mobility_peak else None,
        "steps": record(diagnosis.steps) if diagnosis.steps else None,
        "laws": [record(law) for law in verdict.laws],
        "warnings": list(diagnosis.warnings),
    }

"""Spectra and the origin of flicker noise, from single files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.errors import DataError, InputError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.extraction.noise.diagnosis import Diagnosis, Geometry, diagnose_noise
from trapcard.extraction.noise.spectrum import SpectrumFit, fit_spectrum, remarks
from trapcard.extraction.options import Window
from trapcard.extraction.records import spectrum_record
from trapcard.measurements.columns import Hints
from trapcard.measurements.spectra import read_flicker_table, read_spectra
from trapcard.measurements.types import Spectrum, background_at
from trapcard.physics.constants import oxide_capacitance


@dataclass(frozen=True)
class SpectrumResult(Summarised):
    """One spectrum of a file, and its parts."""

    path: Path
    spectrum: Spectrum
    fit: SpectrumFit

    def as_json(self) -> dict[str, Any]:
        """One entry of ``trapcard spectrum --json``."""
        biases = {name: plain(getattr(self.spectrum, name)) for name in ("kind", "vg", "vd")}
        warnings = [*self.spectrum.notes, *remarks(self.fit)]
        return {
            "file": str(self.path),
            **biases,
            **spectrum_record(self.fit, self.spectrum),
            "warnings": warnings,
        }


def analyse_spectra(
    path: Path | str,
    hints: Hints | None = None,
    band: Window | None = None,
    background: Path | str | None = None,
) -> list[SpectrumResult]:
    """Fit each spectrum or time record of a file. `background` holds the set-up's own noise."""
    floor = read_spectra(background, hints)[0] if background else None
    results = []
    for spectrum in read_spectra(path, hints):
        try:
            extra = np.asarray(background_at(floor, spectrum.f)) if floor else None
            results.append(
                SpectrumResult(
                    Path(path), spectrum, fit_spectrum(spectrum.f, spectrum.psd, band, extra)
                )
            )
        except DataError as error:
            raise DataError(error.cause, error.remedy, path) from None
    return results


def analyse_origin(
    source: Path | str,
    temperature: float | None = None,
    *,
    w: float | None = None,
    l: float | None = None,
    eot: float | None = None,
    polarity: str = "n",
    hints: Hints | None = None,
) -> Diagnosis:
    """The origin of flicker noise, from a study or from a table of vg, vd, id, gm and kf.

    A table needs `temperature`; with `w`, `l` and `eot` it also gives Nt or the Hooge parameter.
    """
    if Path(source).suffix.lower() == ".toml" or Path(source).is_dir():
        from trapcard.pipeline.run import fit_fresh
        from trapcard.study.schema import load_study

        study = load_study(source)
        noise = fit_fresh(
            study.model_copy(update={"temperature": temperature}) if temperature else study
        )[2].noise
        if not (noise and noise.diagnosis):
            raise DataError(
                "has no flicker noise with Id and gm", "Add [[noise]] and [[dc]] sections.", source
            )
        return noise.diagnosis
    if temperature is None:
        raise InputError(
            "the laws that apply depend on the temperature", "Give --temperature.", source
        )
    geometry = Geometry(w, l, oxide_capacitance(eot) if eot else None, polarity)
    return diagnose_noise(read_flicker_table(source, temperature, hints), geometry)

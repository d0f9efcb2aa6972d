"""Splits the spectra of one file into their parts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.errors import DataError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.extraction.noise.spectrum import SpectrumFit, fit_spectrum, remarks
from trapcard.extraction.options import Window
from trapcard.extraction.records import spectrum_record
from trapcard.measurements.columns import Hints
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.types import Spectrum, background_at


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

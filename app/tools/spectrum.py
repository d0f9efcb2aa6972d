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
from trapcard.measurements.hints import Hints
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
    """Split each spectrum or time record of a file into white, flicker and Lorentzian noise.

    Parameters
    ----------
    path : noise density against frequency, or current against time
    hints : what the file leaves unsaid, such as its unit
    band : the lowest and highest frequency to fit [Hz]; by default all that is free of pick-up
    background : a file of the set-up's own noise, in the same unit

    Returns
    -------
    A result for each bias. Its `fit` has `white`, `kf` (the flicker noise at 1 Hz) and `gamma`.

    Examples
    --------
    >>> data = trapcard.write_synthetic_study("lab", devices=0).parent / "synthetic"
    >>> first, *others = trapcard.analyse_spectra(data / "noise.csv")
    >>> first.spectrum.vg, round(first.fit.gamma.value, 1)
    (0.25, 1.0)
    """
    floor = read_spectra(background, hints, as_written=True)[0] if background else None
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

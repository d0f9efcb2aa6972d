"""Names the origin of flicker noise from a table of its levels."""

from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.extraction.noise.diagnosis import Diagnosis, Geometry, diagnose_noise
from trapcard.measurements.hints import Hints
from trapcard.measurements.spectra import read_flicker_table
from trapcard.physics.constants import oxide_capacitance


def diagnose_table(
    path: Path | str,
    temperature: float | None,
    *,
    w: float | None,
    l: float | None,
    eot: float | None,
    polarity: str,
    hints: Hints | None,
) -> Diagnosis:
    """The verdict on a table of vg, vd, id, gm and kf. Sizes are in m, the temperature in K."""
    if temperature is None:
        cause = "the laws that apply depend on the temperature"
        raise InputError(cause, "Give --temperature.", path)
    geometry = Geometry(w, l, oxide_capacitance(eot) if eot else None, polarity)
    return diagnose_noise(read_flicker_table(path, temperature, hints), geometry)

"""Completes the sections of spectra: their gain and background, unit and drain bias."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trapcard.extraction.noise.interference import into_bands
from trapcard.measurements.plausibility import AMPLITUDE_SLOPES, POWER_SLOPES
from trapcard.measurements.spectra import read_spectra
from trapcard.physics.constants import CHARGE, LINEAR_VD
from trapcard.study.drafting.sections import NO_DENSITY, Found

_COMPANIONS = {
    "gain": re.compile(r"(?<![a-z])(gain|fdt|tf|transfer|bode)(?![a-z])", re.IGNORECASE),
    "background": re.compile(r"(?<![a-z])(background|bkg|bg|fondo|floor)(?![a-z])", re.IGNORECASE),
}
#: Id/gm in weak inversion (V), which refers shot noise to the gate.
_ID_OVER_GM = 0.035
#: A white floor lies within these factors of shot noise.
_NEAR_SHOT_NOISE = 0.1, 50.0


def companion_role(path: Path) -> str | None:
    """``gain`` or ``background``, if a file's name says that it is one."""
    return next((role for role, word in _COMPANIONS.items() if word.search(path.stem)), None)


def _tail(path: Path) -> str:
    """A name after its first word."""
    return re.sub(r"^[A-Za-z]+", "", path.stem)


def attach_companions(spectra: Sequence[Found], companions: Sequence[Path]) -> dict[str, str]:
    """Name each spectrum's gain and background, from the files beside it.

    Where a folder also holds a spectrum that needs no gain, the raw ones would repeat it. Those are
    returned by name, each with that reason.
    """
    repeats: dict[str, str] = {}
    for folder in dict.fromkeys(path.parent for path in companions):
        own = [found for found in spectra if found.path.parent == folder]
        beside = [path for path in companions if path.parent == folder]
        tails = tuple(filter(None, map(_tail, beside)))
        raw = [found for found in own if _tail(found.path).startswith(tails)] or own
        ready = [found for found in own if found not in raw]
        if ready and "gain" in map(companion_role, beside):
            reason = f"an amplifier's output, and {ready[0].path.name} beside it needs no gain"
            repeats |= {found.name: reason for found in raw}
            continue
        globs = {
            role: f"*{word[0]}*{path.suffix}"
            for path in beside
            for role, words in _COMPANIONS.items()
            if (word := words.search(path.stem))
        }
        for found in raw:
            found.section.settings |= globs
    return repeats


def _slope_and_floor(found: Found) -> tuple[float, float]:
    """Of the values as they are written: how they fall at first, and ln of their lowest."""
    spectrum = read_spectra(found.path, as_written=True)[0]
    bands = into_bands(spectrum.f, spectrum.psd)
    low = slice(max(len(bands.log_f) // 2, 2))
    slope = -np.polyfit(bands.log_f[low], bands.log_psd[low], 1)[0] if len(bands.log_f) > 1 else 0.0
    return float(slope), float(bands.log_psd.min())


def _guess_density(family: Sequence[Found]) -> None:
    """Flicker noise shows whether values are amplitudes, and the floor whether they are Svg."""
    slopes, floors = np.transpose([_slope_and_floor(found) for found in family])
    slope, settings = float(np.median(slopes)), family[0].section.settings
    amplitude = (
        AMPLITUDE_SLOPES[0] < slope < AMPLITUDE_SLOPES[1] and not family[0].seen.columns[-1]["unit"]
    )
    if not (amplitude or POWER_SLOPES[0] < slope < POWER_SLOPES[1]):
        return
    currents = np.array([found.section.values.get("id", math.nan) for found in family])
    over_shot = floors * (1 + amplitude) - np.log(2 * CHARGE * currents)
    ratios = {"sid": over_shot, "svg": over_shot + 2 * np.log(currents / _ID_OVER_GM)}
    low, high = np.log(_NEAR_SHOT_NOISE)
    kinds = [kind for kind, ratio in ratios.items() if low < np.median(ratio) < high]
    for section in (found.section for found in family):
        if amplitude:
            section.settings["amplitude"] = True
            section.guessed["amplitude"] = "the values fall as the root of 1/f"
        if "gain" in settings:  # its unit says what the spectra are
            section.problem = None
        elif kinds:
            section.settings["density"], section.problem = kinds[0], None
            section.guessed["density"] = "the white floor is near the shot noise of the current"


def complete_spectra(files: Sequence[Found]) -> None:
    """Guess what one polarity's spectra leave unsaid, from their values and from the sweeps."""
    families = defaultdict(list)
    for found in (found for found in files if found.section.problem == NO_DENSITY):
        families[re.sub(r"\d+", "", found.path.name), found.section.character].append(found)
    for family in families.values():
        _guess_density(family)
    sweeps = (found for found in files if found.section.kind == "dc")
    drains = {c["vd"] for found in sweeps for c in found.seen.curves if c["swept"] == "vg"} - {None}
    if max(drains, default=0.0) > LINEAR_VD:
        usual = min(drains, key=lambda vd: abs(vd - max(drains) * 2 / 3))
        for section in (found.section for found in files):
            # At a given current, the noise of a saturated device hardly depends on its drain bias.
            if "id" in section.values and "vd" in section.unknown:
                section.assume("vd", usual, "a device that is biased by its current is saturated")

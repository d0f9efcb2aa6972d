"""The warnings and caveats that go with a fitted law of flicker noise."""

import math
from collections.abc import Mapping, Sequence

from trapcard.common.caveat import Caveat
from trapcard.common.estimate import Estimate
from trapcard.common.units import DB_PER_LN
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.extraction.dc.smoothing import SmoothCurve
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.extraction.noise.origin import Verdict
from trapcard.measurements.types import NoisePoint, Spectrum, describe, same_drain_bias

#: Noise counts as 1/f noise with an exponent between these: the range that is commonly quoted.
_MIN_GAMMA, _MAX_GAMMA = 0.7, 1.3
#: Nt is called weakly determined above this relative error. Chosen.
_LARGE_NT_ERROR = 0.3
#: The law is called rough above this scatter [ln rms], which is 1.1 dB. Chosen.
_LARGE_SCATTER = 0.25
#: gm may be extrapolated this far [V] beyond the end of a sweep without a warning. Chosen.
_EXTRAPOLATION = 0.1
#: The Y-function reads beta some 20% low, which is a known error of its Nt.
_METHOD_BIAS = {"y_function": 0.2}
#: Rsd is taken to explain any bias of the classic method once it takes this share of Vd. Chosen.
_MATERIAL_RSD_SHARE = 0.02
#: Methods disagree if their Nt are this many standard errors apart: the usual three sigma.
_DISAGREEMENT = 3.0
#: An undecided verdict matters once mobility fluctuations, alone or mixed, have this probability.
#: It is what `origin.DECISIVE` leaves.
_MOBILITY_POSSIBLE = 0.2


def gamma_warnings(gamma: float) -> list[str]:
    """Where the frequency exponent is too far from 1 for Nt to mean much."""
    if _MIN_GAMMA < gamma < _MAX_GAMMA:
        return []
    return [f"gamma is {gamma:.2f}: this is not the 1/f noise that Nt describes"]


def line_warnings(line: NoiseLine) -> list[str]:
    """Where Nt and omega mean less than they seem to."""
    warnings = []
    nt_error = (line.nt.stderr or 0) / line.nt.value
    if line.omega.origin == "assumed":
        warnings.append(
            "omega is assumed to be 0, so Nt is an upper bound and the noise holds only near the "
            "measured bias. Measure from threshold to strong inversion, or give `omega`."
        )
    elif nt_error > _LARGE_NT_ERROR:
        warnings.append(
            f"Nt is weakly determined (+/- {nt_error:.0%}), and omega with it. More devices, and "
            "spectra from below threshold to strong inversion, fix them best."
        )
    if line.nt_without_weak:
        warnings.append(
            f"Nt depends on the form of the law: it is {line.nt.value:.2g} with the factor "
            f"nt_weak = {line.shape['nt_weak'].value:.2g}, and {line.nt_without_weak:.2g} without. "
            "That factor may stand in for another cause, so the errors of Nt and omega cover both"
        )
    return warnings


def poor_fit(scatter: float) -> list[Caveat]:
    """Where the levels lie far from the card's law, whichever that is. `scatter` is in ln rms."""
    if scatter <= _LARGE_SCATTER:
        return []
    text = (
        f"the noise levels scatter by {DB_PER_LN * scatter:.1f} dB rms about the fitted "
        "law, so its parameters describe them only roughly"
    )
    return [Caveat("poor fit", "noise", text)]


def coverage_warnings(points: Sequence[NoisePoint], dc: DcModel) -> list[str]:
    """Where the spectra lie outside what the sweeps measured."""
    warnings = []
    for site in dict.fromkeys(point.site for point in points):
        device = dc.nearest(site)
        spectra = [point.spectrum for point in points if point.site == site]
        highest_vd = max(float(curve.vd.max()) for curve in device.curves)
        noise_vd = max(spectrum.vd for spectrum in spectra)
        if device.site != site:
            remark = "but is not among the fitted sweeps: its gm comes from the other devices"
        elif not all(_gate_was_swept(spectrum, device) for spectrum in spectra):
            remark = "beyond the gate range of its sweeps: gm is extrapolated there"
        elif noise_vd > highest_vd + _EXTRAPOLATION:
            remark = (
                f"at Vd = {noise_vd:.3g} V, and sweeps only up to {highest_vd:.3g} V: "
                "gm is extrapolated there"
            )
        else:
            continue
        warnings.append(f"{describe(site)} has spectra {remark}")
    return warnings


def _gate_was_swept(spectrum: Spectrum, device: DeviceFit) -> bool:
    """Whether the linear curve, or a sweep at the spectrum's own drain bias, comes near its Vg."""

    def reaches(sweep: SmoothCurve) -> bool:
        return sweep.low - _EXTRAPOLATION <= spectrum.vg <= sweep.high + _EXTRAPOLATION

    return reaches(device.classic.smooth) or any(
        reaches(sweep) for vd, _, sweep in device.transfers if same_drain_bias(vd, spectrum.vd)
    )


def disagreements(nt: Estimate, methods: Mapping[str, NoiseLine], rsd_share: float) -> list[str]:
    """Methods whose Nt differs from the card's by more than their errors and their known bias.

    Parameters
    ----------
    nt : the card's trap density [cm^-3 eV^-1]
    methods : each method's fit, by name
    rsd_share : the largest share of the drain voltage that falls across Rsd
    """
    warnings = []
    for name, line in methods.items():
        if name == "classic" and rsd_share > _MATERIAL_RSD_SHARE:
            continue
        known_bias = _METHOD_BIAS.get(name, 0.0) * line.nt.value
        error = math.hypot(nt.stderr or 0.0, line.nt.stderr or 0.0, known_bias)
        if abs(line.nt.value - nt.value) > _DISAGREEMENT * error:
            warnings.append(
                f"the methods disagree beyond their errors: {name} gives Nt = {line.nt.value:.2g} "
                f"+/- {line.nt.stderr or 0:.1g}, and the card has {nt.value:.2g}. Nt depends on "
                "the law that is assumed, so compare it only with values from the same one"
            )
    return warnings


def verdict_warnings(verdict: Verdict, card_has_other_law: bool) -> list[str]:
    """Where the origin is undecided, unless the choice is only between number and correlated.

    Those two are one law on the card, whose errors already cover both.
    """
    mobility = verdict.probabilities["mobility"] + verdict.probabilities["mixed"]
    if verdict.advice and (card_has_other_law or mobility > _MOBILITY_POSSIBLE):
        return [f"the origin of the flicker noise is undecided. {verdict.advice}"]
    return []

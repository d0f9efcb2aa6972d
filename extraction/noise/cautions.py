"""The warnings that go with a fitted law of flicker noise."""

import math
from collections.abc import Mapping, Sequence

from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.measurements.types import NoisePoint, describe

#: The Y-function reads beta some 20% low, which is a known error of its Nt.
_METHOD_BIAS = {"y_function": 0.2}
#: Rsd is known to bias the classic method once it takes this share of the drain voltage.
_LOADED = 0.02


def line_warnings(line: NoiseLine) -> list[str]:
    """Where Nt and omega mean less than they seem to."""
    warnings = []
    if line.omega.origin == "assumed":
        warnings.append(
            "omega is assumed to be 0, so Nt is an upper bound and the noise holds only near the "
            "measured bias. Measure from threshold to strong inversion, or give `omega`."
        )
    elif (error := (line.nt.stderr or 0) / line.nt.value) > 0.3:
        warnings.append(
            f"Nt is weakly determined (+/- {error:.0%}), and omega with it. More devices, and "
            "spectra from below threshold to strong inversion, fix them best."
        )
    if line.scatter > 0.25:
        warnings.append(
            f"the noise levels scatter by {4.343 * line.scatter:.1f} dB rms about the fitted law, "
            "so Nt and omega describe them only roughly"
        )
    return warnings


def coverage_warnings(points: Sequence[NoisePoint], dc: DcModel) -> list[str]:
    """Where the spectra lie outside what the sweeps measured."""
    warnings = []
    for site in dict.fromkeys(point.site for point in points):
        device = dc.nearest(site)
        gates = [point.spectrum.vg for point in points if point.site == site]
        smooth = device.classic.smooth
        if device.site != site:
            warnings.append(f"{describe(site)} has spectra but no sweep: its gm is interpolated")
        elif min(gates) < smooth.low - 0.1 or max(gates) > smooth.high + 0.1:
            warnings.append(
                f"{describe(site)} has spectra beyond its sweep: gm is extrapolated there"
            )
    return warnings


def disagreements(nt: Estimate, methods: Mapping[str, NoiseLine], rsd_share: float) -> list[str]:
    """Methods whose Nt differs from the card's by three errors, beyond their known bias.

    `rsd_share` is the largest share of the drain voltage that falls across Rsd.
    """
    warnings = []
    for name, line in methods.items():
        known = _METHOD_BIAS.get(name, 0.0) * line.nt.value
        error = math.hypot(nt.stderr or 0.0, line.nt.stderr or 0.0, known)
        biased = name == "classic" and rsd_share > _LOADED
        if abs(line.nt.value - nt.value) > 3 * error and not biased:
            warnings.append(
                f"the methods disagree beyond their errors: {name} gives Nt = {line.nt.value:.2g} "
                f"+/- {line.nt.stderr or 0:.1g}, and the card has {nt.value:.2g}. Nt depends on "
                "the law that is assumed, so compare it only with values from the same one"
            )
    return warnings

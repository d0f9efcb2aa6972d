"""The caveats of a DC model: curves that it follows poorly, and parameters at a bound."""

from collections.abc import Mapping

from trapcard.common.caveat import Caveat
from trapcard.extraction.bounds import bound_caveats
from trapcard.extraction.dc.series import LinearFit
from trapcard.extraction.dc.solver import ChannelFit
from trapcard.measurements.types import describe
from trapcard.physics.scaling import Site

#: A fit is poor from this relative rms error beyond the noise, on the curve at the lowest drain
#: bias and on the others. Both were chosen: they are what the check in the simulator allows.
_POOR_LINEAR, _POOR_ELSEWHERE = 0.03, 0.05


def dc_caveats(fits: Mapping[Site, ChannelFit], linear: LinearFit) -> tuple[Caveat, ...]:
    """Each names its devices, or counts them."""
    linear_misfits = {site: fit.misfit.linear for site, fit in fits.items()}
    other_misfits = {site: fit.misfit.elsewhere for site, fit in fits.items()}
    of_devices = [
        fit.bound_of(name, site)
        for site, fit in fits.items()
        for name in fit.at_bound
        if name != "rsd_w"  # which is the card's, and among the bounds of `linear`
    ]
    return (
        *_poor_fit(linear_misfits, _POOR_LINEAR, "at the lowest drain bias"),
        *_poor_fit(other_misfits, _POOR_ELSEWHERE, "at further drain or body biases"),
        *bound_caveats("dc", [*linear.bounds, *of_devices]),
    )


def _poor_fit(misfits: Mapping[Site, float], limit: float, curves: str) -> list[Caveat]:
    poor = [site for site, misfit in misfits.items() if misfit > limit]
    if not poor:
        return []
    worst = max(poor, key=lambda site: misfits[site])
    count = f" in {len(poor)} of {len(misfits)} devices" if len(poor) > 1 else ""
    text = (
        f"the DC fit is poor{count}: {curves}, the current of {describe(worst)} is off by "
        f"{misfits[worst]:.1%} rms beyond its noise"
    )
    return [Caveat("poor fit", "dc", text)]

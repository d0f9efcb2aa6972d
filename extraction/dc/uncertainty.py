"""The errors of the full-range parameters, with the correlations that a shared Rsd brings."""

import math
from collections.abc import Mapping

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate, Origin
from trapcard.extraction.dc.series import MOBILITY_PARAMETERS
from trapcard.extraction.dc.solver import ChannelFit
from trapcard.extraction.dc.spread import DieSpread
from trapcard.extraction.statistics import norm, student_t_factor
from trapcard.physics.scaling import Site

#: In saturation alone, each of these can stand in for the others.
_NEED_LINEAR_REGION = frozenset({"beta", "theta10", "theta2", "theta_ldd", "ksat", "bulk"})
#: The first of the common modes is the error of Rsd, in the fits that held it.
_RSD_MODE = 0


def common_modes(fits: Mapping[Site, ChannelFit], rsd_w: Estimate) -> dict[Site, dict[str, Array]]:
    """The modes of each device's parameters, in one numbering for all devices.

    Separate fits are independent but for the Rsd that they held. So that has a mode which moves
    them all, and each fit then has a block of its own. The devices of a joint fit share a block,
    which already holds the error of Rsd.

    Parameters
    ----------
    fits : the fit of each device
    rsd_w : series resistance times width [ohm m]
    """
    blocks, count = _assign_blocks(fits)
    result = {}
    for site, fit in fits.items():
        modes = {name: np.zeros(count) for name in (*fit.modes, *MOBILITY_PARAMETERS, "rsd_w")}
        for name, own in fit.modes.items():
            modes[name][blocks[site]] = own
        if not fit.joint:
            for name, slope in (fit.per_rsd_w | {"rsd_w": 1.0}).items():
                modes[name][_RSD_MODE] = slope * (rsd_w.stderr or 0.0)
        result[site] = modes
    return result


def _assign_blocks(fits: Mapping[Site, ChannelFit]) -> tuple[dict[Site, slice], int]:
    """Where each fit's modes lie among the common ones, and how many of those there are."""
    blocks, joint_block, count = {}, None, _RSD_MODE + 1
    for site, fit in fits.items():
        if fit.joint and joint_block is not None:
            blocks[site] = joint_block
            continue
        blocks[site] = slice(count, count + len(fit.modes["vt"]))
        count = blocks[site].stop
        if fit.joint:
            joint_block = blocks[site]
    return blocks, count


def estimate_parameters(
    fit: ChannelFit, modes: Mapping[str, Array], spread: DieSpread | None, *, saturated: bool
) -> dict[str, Estimate]:
    """A device's parameters with their standard errors and origins.

    Parameters
    ----------
    fit : the fit to the mean curves of the device's dies
    modes : its part of `common_modes`
    spread : the spread of the dies. Their mean is uncertain by that over the root of their
        number, which adds to the errors of Vt and beta.
    saturated : whether the device was measured only in saturation
    """
    errors = {name: norm(mode) for name, mode in modes.items() if name != "rsd_w"}
    if spread:
        of_mean = student_t_factor(spread.dies - 1) / math.sqrt(spread.dies)
        errors["vt"] = math.hypot(errors["vt"], of_mean * spread.vt)
        errors["beta"] = math.hypot(errors["beta"], of_mean * spread.gm_max * fit.values["beta"])
    assumed = fit.undetermined | _NEED_LINEAR_REGION if saturated else fit.undetermined
    estimates = {}
    for name, error in errors.items():
        origin: Origin = "assumed" if name in assumed else "fitted"
        estimates[name] = Estimate(fit.values[name], error or None, origin)
    return estimates

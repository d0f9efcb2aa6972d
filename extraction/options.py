"""Overrides for the fit windows, which are otherwise chosen from the data."""

from dataclasses import dataclass
from typing import TypeAlias

Window: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class FitOptions:
    """Each field is automatic when None.

    Attributes
    ----------
    overdrive
        Range of Vg - Vt (V) for the Y-function and theta_eff.
    swing_current
        Range of Id (A) for the subthreshold swing.
    min_current
        Lowest Id (A) that is fitted and checked.
    frequency
        Band (Hz) of each spectrum that is fitted and checked.
    noise_overdrive
        Range of Vg - Vt (V) for Nt and omega.
    """

    overdrive: Window | None = None
    swing_current: Window | None = None
    min_current: float | None = None
    frequency: Window | None = None
    noise_overdrive: Window | None = None

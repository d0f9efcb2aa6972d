"""Overrides for the fit windows, which are otherwise chosen from the data."""

from dataclasses import dataclass
from typing import TypeAlias

#: A range: its lower end, then its upper end.
Window: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class FitOptions:
    """The ranges of bias, current and frequency that the fits use.

    A field that is None, as all are by default, is chosen from the data. Values are numbers in SI
    units, and are magnitudes for pMOS devices too. A range is a pair, with its lower end first.

    `analyse_dc` takes these options, and uses the first three. In a study, the table ``[fit]`` sets
    all five under the same names.

    Attributes
    ----------
    overdrive : tuple of float, optional
        Range of Vg - Vt [V] for the Y-function. By default it runs to the end of the sweep from
        0.3 V, or from as low as 0.15 V if beta is otherwise not known to 3%.
    swing_current : tuple of float, optional
        Range of Id [A] for the subthreshold swing. By default it is the steepest decade below
        threshold.
    min_current : float, optional
        Lowest Id [A] that is fitted and checked. It limits neither the swing nor the max-gm
        threshold. By default each curve's own current floor sets it.
    frequency : tuple of float, optional
        Band [Hz] of each spectrum that is fitted and checked.
    noise_overdrive : tuple of float, optional
        Range of Vg - Vt [V] of the spectra that give the trap density Nt and the correlated
        mobility factor omega.

    See Also
    --------
    analyse_dc : Threshold, swing and Y-function of the devices in a file.

    Examples
    --------
    Fit the Y-function from 0.4 V to 0.9 V above threshold, and the swing from 1 nA to 100 nA. The
    other ranges stay automatic.

    >>> import trapcard
    >>> options = trapcard.FitOptions(overdrive=(0.4, 0.9), swing_current=(1e-9, 100e-9))
    >>> options.overdrive
    (0.4, 0.9)
    >>> options.min_current is None
    True
    """

    overdrive: Window | None = None
    swing_current: Window | None = None
    min_current: float | None = None
    frequency: Window | None = None
    noise_overdrive: Window | None = None

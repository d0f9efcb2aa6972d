"""The parameters of BSIM4 that a native card sets, and how they change with a device's size.

Names and equations are those of the BSIM4 manual (University of California, Berkeley). Voltages
have n-type signs, so ``vth0`` is a magnitude until a card is written.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array

#: The measurements that determine a parameter. A fit takes them in this order.
Region: TypeAlias = Literal["linear", "body", "saturation", "temperature"]


@dataclass(frozen=True)
class Bsim4Spec:
    """A fitted parameter. Its bounds keep BSIM4's own parameter check silent.

    Attributes
    ----------
    region : the sweeps that determine it. Without them it keeps its start.
    start : where the card's own parameters suggest no better value
    scale : a large but credible change; of the logarithm if it `is_logarithmic`
    is_shared : whether all sizes have one value
    """

    region: Region
    start: float
    scale: float
    lower: float
    upper: float
    is_logarithmic: bool = False
    is_shared: bool = False


#: In BSIM4's units, but for those that `fitted_to_bsim4` converts.
FITTED = {
    # Threshold, swing and the transition between them
    "vth0": Bsim4Spec("linear", 0.4, 0.1, -50, 50),
    "voff": Bsim4Spec("linear", -0.08, 0.1, -0.6, 0.3),
    "nfactor": Bsim4Spec("linear", 1.0, 1.0, 1e-3, 30),
    "minv": Bsim4Spec("linear", 0.0, 1.5, -3, 10),
    # Mobility and series resistance
    "u0": Bsim4Spec("linear", 0.03, 0.7, 1e-5, 0.99, is_logarithmic=True),
    "ua": Bsim4Spec("linear", 0.2, 1.5, 1e-4, 100, is_logarithmic=True),
    "eu": Bsim4Spec("linear", 1.5, 0.7, 0.5, 3.5, is_shared=True),
    "rdsw": Bsim4Spec("linear", 100.0, 1.5, 1, 1e6, is_logarithmic=True),
    "prwg": Bsim4Spec("linear", 0.3, 1.0, 1e-3, 20),
    # Body bias
    "k1": Bsim4Spec("body", 0.4, 0.3, 0.01, 5),
    "k2": Bsim4Spec("body", 0.0, 0.1, -0.9, 2),
    "uc": Bsim4Spec("body", 0.0, 0.2, -10, 10),
    "prwb": Bsim4Spec("body", 0.0, 0.3, -0.5, 2),
    "cit": Bsim4Spec("body", 0.0, 0.1, -0.4, 2),
    "cdscb": Bsim4Spec("body", 0.0, 0.05, -1, 1),
    "etab": Bsim4Spec("body", 0.0, 0.02, -0.5, 0.1),
    "keta": Bsim4Spec("body", 0.0, 0.1, -0.3, 0.15),
    # Saturation: barrier lowering, velocity, bulk charge, the knee and the output conductance
    "eta0": Bsim4Spec("saturation", 0.01, 0.05, 2e-4, 1),
    "cdscd": Bsim4Spec("saturation", 1e-3, 0.1, 1e-6, 3),
    "dvtp0": Bsim4Spec("saturation", 3e-8, 2.0, 1e-11, 1e-3, is_logarithmic=True),
    "dvtp1": Bsim4Spec("saturation", 2.0, 1.0, 0.05, 30, is_logarithmic=True),
    "vsat": Bsim4Spec("saturation", 1e5, 1.0, 1.1e4, 1e7, is_logarithmic=True),
    "a0": Bsim4Spec("saturation", 1.0, 1.0, 1e-3, 10),
    "ags": Bsim4Spec("saturation", 0.1, 0.5, 0, 10),
    "a2": Bsim4Spec("saturation", 0.95, 0.3, 0.3, 0.999),
    "delta": Bsim4Spec("saturation", 0.01, 1.0, 3e-3, 1, is_logarithmic=True),
    "pclm": Bsim4Spec("saturation", 0.3, 2.0, 1e-3, 100, is_logarithmic=True),
    "pvag": Bsim4Spec("saturation", 0.1, 2.0, 0, 100),
    "pdiblc2": Bsim4Spec("saturation", 3e-3, 2.0, 1e-5, 1, is_logarithmic=True),
    "pdits": Bsim4Spec("saturation", 0.01, 2.0, 1e-5, 100, is_logarithmic=True),
    "fprout": Bsim4Spec("saturation", 100.0, 2.0, 0.1, 1e5, is_logarithmic=True),
    # Temperature
    "kt1": Bsim4Spec("temperature", 0.0, 0.15, -3, 1),
    "kt2": Bsim4Spec("temperature", 0.0, 0.03, -0.5, 0.5),
    "ute": Bsim4Spec("temperature", 0.0, 1.0, -4, 2),
    "ua1": Bsim4Spec("temperature", 0.0, 0.7, -0.89, 0.89),
    "at": Bsim4Spec("temperature", 0.0, 0.5, -0.89, 0.89),
    "prt": Bsim4Spec("temperature", 0.0, 0.5, -0.89, 0.89),
    "tvoff": Bsim4Spec("temperature", 0.0, 0.5, -2, 2),
}

#: What is not fitted. The length and width laws are off, since the bins hold that dependence, and
#: so is all that the card has not measured: junctions, gate leakage and impact ionisation.
#: With ``mobmod=2`` the mobility is blind to the threshold, so ``delvto`` shifts a curve and no
#: more. With ``capmod=1`` the channel has the capacitance of ``toxe``, as in our own model. Nothing
#: here is newer than BSIM4.6.1.
FIXED = {
    **{"binunit": 1, "paramchk": 1, "mobmod": 2, "rdsmod": 0, "tempmod": 1, "capmod": 1},
    **{"fnoimod": 1, "tnoimod": 0, "rgatemod": 0, "rbodymod": 0, "igcmod": 0, "igbmod": 0},
    **dict.fromkeys(("dvt0", "dvt1", "dsub", "lpe0", "k3", "cdsc", "pdiblc1", "ub", "ub1"), 0),
    **dict.fromkeys(("uc1", "ud", "cjs", "cjd", "cjsws", "cjswd", "cjswgs", "cjswgd", "cgbo"), 0),
    **{"pscbe1": 1e10, "pscbe2": 1e-20},
}
#: What follows from the oxide, the swing and the overlap of a card, and is the same in every bin.
PROCESS = ("toxe", "toxp", "toxm", "ndep", "xj", "ldsub", "ldvt1", "tnom")
NOISE = ("noia", "noib", "noic", "ef", "ntnoi")

#: The rms error of the current that a card is held to, for the median curve and for the worst.
MEDIAN_ERROR, WORST_ERROR = 0.03, 0.08
#: The temperature coefficients keep every parameter positive over this range [K], and over all that
#: was measured.
USUAL_TEMPERATURES = (218.0, 448.0)
#: With ``binunit=1``, sizes enter the binning in micrometres.
MICRONS_PER_METRE = 1e6


def fitted_to_bsim4(
    eu: float, *, toxe: float, cox: float, supply: float, temperature_span: float
) -> dict[str, float]:
    """The factors that give BSIM4's units to those of `FITTED` which have plainer ones there.

    ``ua`` is fitted as the loss of mobility, and ``uc`` as its change per volt of body bias, when
    the field is that of the `supply` across the oxide. Capacitances are fitted as shares of the
    oxide's, and temperature coefficients as the relative change over the `temperature_span`.

    Parameters
    ----------
    eu : the power of the field in the mobility
    toxe, cox : the oxide's thickness [m] and capacitance [F/m^2]
    supply : the highest gate voltage [V]
    temperature_span : the furthest that a card is used from its nominal temperature [K]
    """
    field = supply / toxe
    return {
        **dict.fromkeys(("ua", "uc"), field**-eu),
        **dict.fromkeys(("cit", "cdscb", "cdscd"), cox),
        **dict.fromkeys(("ua1", "at", "prt", "tvoff"), 1 / temperature_span),
    }


def knot_weights(knots: Array, size: float) -> Array:
    """The weight of each knot in a binned parameter at a width or length.

    BSIM4's binning is linear in one over the size. Beyond the knots, the last one's value holds.
    """
    return np.array([np.interp(-1 / size, -1 / knots, one) for one in np.eye(len(knots))])


def knot_line(knots: Array, size: float) -> Array:
    """Those weights as straight lines around a `size` between two knots, or beyond all.

    The result's first row is the constant, and its second the factor on one over the size [um].
    """
    line, upper = np.zeros((2, len(knots))), int(np.searchsorted(knots, size))
    if upper in (0, len(knots)):
        line[0, min(upper, len(knots) - 1)] = 1.0
        return line
    of_lower, of_upper = 1 / (knots[upper - 1 : upper + 1] * MICRONS_PER_METRE)
    line[:, upper - 1] = np.array([-of_upper, 1.0]) / (of_lower - of_upper)
    line[:, upper] = np.array([of_lower, -1.0]) / (of_lower - of_upper)
    return line

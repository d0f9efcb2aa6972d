"""Random telegraph noise (RTN): single traps, and a population of them.

A trap is a Markov process with two states, so its dwell times are exponential and its spectrum is
a Lorentzian (Machlup's formula).
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.constants import thermal_voltage

#: Dwell times are drawn at once, for the expected number of cycles, this many times its square
#: root, and `_SPARE_CYCLES` more. The margin is chosen so wide that they do not run out.
_SPARE_SIGMAS = 8
#: The margin where few cycles are expected, and their number is far from normal.
_SPARE_CYCLES = 20
#: A rate changes by this much at most in its natural logarithm, which keeps it finite.
_MAX_LOG = 100


@dataclass(frozen=True)
class RtnTrap:
    """One trap at a fixed bias.

    Attributes
    ----------
    eta : its threshold shift when charged [V]
    tau_c : mean time to capture, which it spends empty [s]
    tau_e : mean time to emission, which it spends charged [s]
    """

    eta: float
    tau_c: float
    tau_e: float

    @property
    def occupancy(self) -> float:
        """The share of the time for which it is charged."""
        return self.tau_e / (self.tau_c + self.tau_e)

    @property
    def tau(self) -> float:
        """The correlation time [s]. The Lorentzian's corner is at 1 / (2 pi tau)."""
        return self.tau_c * self.occupancy

    @property
    def plateau(self) -> float:
        """The Lorentzian's one-sided density at low frequency [V^2/Hz]: variance times 4 tau."""
        return 4 * self.eta**2 * self.occupancy * (1 - self.occupancy) * self.tau

    def switching_times(self, end: float, rng: np.random.Generator) -> tuple[bool, Array]:
        """Whether it starts charged, in equilibrium, and when it switches until `end` [s]."""
        charged = bool(rng.random() < self.occupancy)
        mean_dwells = [self.tau_e, self.tau_c] if charged else [self.tau_c, self.tau_e]
        expected_cycles = end / (self.tau_c + self.tau_e)
        cycles = int(expected_cycles + _SPARE_SIGMAS * expected_cycles**0.5 + _SPARE_CYCLES)
        times = np.cumsum(rng.exponential(mean_dwells, size=(cycles, 2)))
        return charged, times[times < end]


def driven_switching(
    time: Array, capture: Array, emission: Array, charged: bool, most: int, rng: np.random.Generator
) -> Array:
    """The times [s] at which a trap switches, when its rates follow a waveform.

    It leaves a state once the integral of that state's rate, the cumulative hazard, has grown by a
    unit exponential draw. The rates are taken to be constant between the given times.

    Parameters
    ----------
    time : rising times [s]
    capture, emission : the integrals of 1/tau_c and 1/tau_e up to each time
    charged : the state at the first time
    most : the largest number of switches to return
    """
    switches: list[float] = []
    now = float(time[0])
    while len(switches) < most:
        hazard = emission if charged else capture
        hazard_at_switch = np.interp(now, time, hazard) + rng.exponential()
        if hazard_at_switch >= hazard[-1]:
            break
        now = float(np.interp(hazard_at_switch, hazard, time))
        switches.append(now)
        charged = not charged
    return np.array(switches)


@dataclass(frozen=True)
class RtnLaw:
    """The distribution of a technology's RTN traps, at the bias at which they were measured.

    The fields are the parameters of `parameters.RTN`, which gives their units and meanings, and the
    gate `area` [m^2] to which the mean eta refers. Those of `parameters.RTN_DEPENDENCE` are None
    unless they were measured.
    """

    rtn_density: float
    rtn_eta_mean: float
    rtn_log_tau_c: float
    rtn_log_tau_e: float
    rtn_sigma_tau: float
    area: float
    rtn_lever_c: float | None = None
    rtn_lever_e: float | None = None
    rtn_ea_c: float | None = None
    rtn_ea_e: float | None = None

    @property
    def follows_bias(self) -> bool:
        """Whether the traps were measured against the gate voltage."""
        return self.rtn_lever_c is not None and self.rtn_lever_e is not None

    @property
    def follows_temperature(self) -> bool:
        """Whether they were measured against temperature."""
        return self.rtn_ea_c is not None and self.rtn_ea_e is not None

    def rate_factors(self, drive: Array, kelvin: float, read_at: float) -> tuple[Array, Array]:
        """The factors on the rates of capture and of emission, as far as they were measured.

        Parameters
        ----------
        drive : the gate voltage less that at which the traps were read [V]
        kelvin, read_at : the temperature, and that at which they were read [K]
        """
        kt = thermal_voltage(kelvin)
        colder = 1 / kt - 1 / thermal_voltage(read_at)
        capture, emission = (
            np.exp(np.clip((lever or 0) * drive / kt - (ea or 0) * colder, -_MAX_LOG, _MAX_LOG))
            for lever, ea in ((self.rtn_lever_c, self.rtn_ea_c), (self.rtn_lever_e, self.rtn_ea_e))
        )
        return capture, emission

    def draw(self, area: float, rng: np.random.Generator) -> list[RtnTrap]:
        """The traps of one device of this gate `area` [m^2].

        Their number is Poisson. Eta is exponential, with a mean inverse to the area, and the two
        time constants are lognormal and independent.
        """
        count = rng.poisson(self.rtn_density * area)
        etas = rng.exponential(self.rtn_eta_mean * self.area / area, count)
        mean_log_taus = [self.rtn_log_tau_c, self.rtn_log_tau_e]
        taus = 10 ** rng.normal(mean_log_taus, self.rtn_sigma_tau, size=(count, 2))
        return [
            RtnTrap(eta, tau_c, tau_e)
            for eta, (tau_c, tau_e) in zip(etas.tolist(), taus.tolist(), strict=True)
        ]

"""Random telegraph noise: single traps, and a population of them."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array


@dataclass(frozen=True)
class RtnTrap:
    """A threshold shift (V), and the mean times (s) to capture and to emission."""

    eta: float
    tau_c: float
    tau_e: float

    @property
    def occupancy(self) -> float:
        """The share of the time for which it is charged."""
        return self.tau_e / (self.tau_c + self.tau_e)

    @property
    def tau(self) -> float:
        """The correlation time. The Lorentzian's corner is at 1 / (2 pi tau)."""
        return self.tau_c * self.occupancy

    @property
    def plateau(self) -> float:
        """The Lorentzian's one-sided density (V^2/Hz) at low frequency."""
        return 4 * self.eta**2 * self.occupancy * (1 - self.occupancy) * self.tau

    def switching_times(self, end: float, rng: np.random.Generator) -> tuple[bool, Array]:
        """Whether the trap, in equilibrium, starts charged, and when it switches until `end`."""
        charged = bool(rng.random() < self.occupancy)
        means = np.array([self.tau_e, self.tau_c] if charged else [self.tau_c, self.tau_e])
        cycles = end / means.sum()
        times = np.cumsum(rng.exponential(means, (int(cycles + 8 * cycles**0.5 + 20), 2)))
        return charged, times[times < end]


def driven_switching(
    time: Array, capture: Array, emission: Array, charged: bool, most: int, rng: np.random.Generator
) -> Array:
    """When a trap switches, up to `most` times, given the integrals of its two rates over `time`.

    It leaves a state once the integral of that state's rate has grown by a unit exponential draw.
    """
    times, now = list[float](), float(time[0])
    while len(times) < most:
        hazard = emission if charged else capture
        due = np.interp(now, time, hazard) + rng.exponential()
        if due >= hazard[-1]:
            break
        now, charged = float(np.interp(due, hazard, time)), not charged
        times.append(now)
    return np.array(times)


@dataclass(frozen=True)
class RtnLaw:
    """The parameters of `parameters.RTN`, and the gate area that the mean eta refers to."""

    rtn_density: float
    rtn_eta_mean: float
    rtn_log_tau_c: float
    rtn_log_tau_e: float
    rtn_sigma_tau: float
    area: float

    def draw(self, area: float, rng: np.random.Generator) -> list[RtnTrap]:
        """One device's traps."""
        count = rng.poisson(self.rtn_density * area)
        etas = rng.exponential(self.rtn_eta_mean * self.area / area, count)
        taus = 10 ** rng.normal(
            [self.rtn_log_tau_c, self.rtn_log_tau_e], self.rtn_sigma_tau, (count, 2)
        )
        return [RtnTrap(eta, *pair) for eta, pair in zip(etas.tolist(), taus.tolist(), strict=True)]

"""RTN in a circuit's transient: traps whose rates follow their own transistor's gate voltage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.lifetime.circuits.circuit import CircuitDeck, Waves
from trapcard.lifetime.circuits.instances import Instance
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.telegraph import RtnLaw, driven_switching

_MAX_SWITCHES = 100_000
#: The length of a switching edge, as a share of the transient.
_EDGE = 1e-7
#: The power of time by which BTI commonly grows. A law that saturates has none of its own.
_TYPICAL_TIME_EXPONENT = 1 / 6


def capture_slope(law: DefectLaw) -> float:
    """The slope of ln(1/tau_c) with the gate voltage that RTN traps are assumed to have [1/V].

    It is that of the recoverable BTI defects. Where voltage acts on the number of those, the slope
    is added that would raise their shift as much by acting on their rates: a shift that goes as
    ``V^g t^n`` is one whose rates go as ``V^(g/n)``. So the slope depends little on which family of
    law describes the same data. What is added is q/kT at most, as a trap's level moves no faster
    than the gate.
    """
    if not law.voltage_exponent:
        return law.voltage_acceleration
    from_count = law.voltage_exponent / (_TYPICAL_TIME_EXPONENT * law.stress_vg)
    return law.voltage_acceleration + min(from_count, float(1 / thermal_voltage(law.temperature)))


def _hazards(
    law: DefectLaw, rtn: RtnLaw, time: Array, drive: Array, kelvin: float
) -> tuple[Array, Array]:
    """Capture's and emission's integrals over time, for a trap with unit rates when it was read.

    What was not measured on the traps themselves is taken from the BTI defects.
    """
    voltage, bti = (drive[1:] + drive[:-1]) / 2, law.recoverable.acceleration
    rates = rtn.rate_factors(voltage - law.relax_vg, kelvin, law.temperature)
    bti_voltage = np.full_like(voltage, law.relax_vg) if rtn.follows_bias else voltage
    bti_kelvin = law.temperature if rtn.follows_temperature else kelvin
    exponent = (capture_slope(law) * (bti_voltage - law.relax_vg)).clip(-100, 100)
    rates = (
        rates[0] * np.exp(exponent) * bti.heating(bti_kelvin).capture,
        rates[1] * bti.factors_at(bti_voltage, bti_kelvin).emission,
    )
    capture, emission = (np.append(0.0, np.cumsum(rate * np.diff(time))) for rate in rates)
    return capture, emission


def _corners(start: float, times: Array, steps: Array, edge: float) -> Array:
    order = np.argsort(times)
    spacing = 2 * edge * np.arange(1, len(times) + 1)
    times = np.maximum.accumulate(times[order] - spacing).clip(0) + spacing
    levels = start + np.append(0.0, np.cumsum(steps[order]))
    return np.column_stack([np.append(0.0, times[:, None] + [0, edge]), np.repeat(levels, 2)[:-1]])


@dataclass(frozen=True)
class Telegraph:
    """The probing deck of a circuit, its transistors, and the laws of the models with RTN."""

    deck: CircuitDeck
    instances: Sequence[Instance]
    laws: Mapping[str, tuple[DefectLaw, RtnLaw]]

    def add(
        self, shifts: Array, waves: Waves, rng: np.random.Generator
    ) -> tuple[Array, dict[int, Array]]:
        """The shifts at time zero, and the corners of those that switch.

        Each trap starts in equilibrium with its mean rates, and counts from its mean occupancy.
        """
        shifts, corners, budget = shifts.copy(), {}, _MAX_SWITCHES
        steady = waves.time[-1] == waves.time[0]
        time = np.array([0.0, 1.0]) if steady else waves.time
        for k, instance in enumerate(self.instances):
            if instance.model not in self.laws:
                continue
            law, rtn = self.laws[instance.model]
            drive = np.resize(waves.drive([instance], self.deck.gates[k].sign), len(time))
            kelvin = instance.heating.temperature(waves.temperature)
            filling, emptying = _hazards(law, rtn, time, drive, kelvin)
            as_bti = law.temperature if rtn.follows_temperature else kelvin
            stretch = float(law.recoverable.acceleration.stretch(as_bti))
            times, steps = [np.zeros(0)], [np.zeros(0)]
            for trap in rtn.draw(instance.w * instance.l, rng):
                tau_c, tau_e = trap.tau_c**stretch, trap.tau_e**stretch
                captures, emissions = filling[-1] / tau_c, emptying[-1] / tau_e
                occupancy = captures / (captures + emissions)
                charged = bool(rng.random() < occupancy)
                shifts[k] += trap.eta * (charged - occupancy)
                if not steady:
                    hazards = filling / tau_c, emptying / tau_e
                    times.append(driven_switching(time, *hazards, charged, budget, rng))
                    steps.append(trap.eta * (-1.0) ** (np.arange(len(times[-1])) + charged))
                    budget -= len(times[-1])
                if budget <= 0:
                    raise SimulationError(f"its traps switch over {_MAX_SWITCHES} times")
            if len(switches := np.concatenate(times)):
                corners[k] = _corners(shifts[k], switches, np.concatenate(steps), _EDGE * time[-1])
        return shifts, corners

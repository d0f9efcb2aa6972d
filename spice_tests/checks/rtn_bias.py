"""The RTN round trip at each measured gate voltage and temperature.

The traps that show at a bias are taken back to the card's reference, each along its own measured
dependence. Their mean is carried to that bias by the card's dependence, simulated there, analysed
like a measurement, and compared with their mean as it was measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.measurements.campaign import Condition
from trapcard.measurements.types import describe
from trapcard.modelcards.card import Card
from trapcard.physics.telegraph import RtnLaw, RtnTrap
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, bias_test, judge
from trapcard.spice_tests.checks.populations import FLOOR
from trapcard.spice_tests.checks.rtn import CYCLES, Analyser, simulate_traps
from trapcard.spice_tests.shifts import ShiftBench

#: The simulated trap is this many times its noise, so that the analysis adds no error of its own.
_ETA_OVER_NOISE = 20


@dataclass(frozen=True)
class TrapsAtBias:
    """The followed traps that show at one condition. Arrays are [trap, (tau_c, tau_e)].

    Attributes
    ----------
    measured, errors : ln(tau / 1 s) as measured here, and its standard error
    at_reference : the same at the card's reference, by each trap's own dependence
    """

    condition: Condition
    measured: Array
    errors: Array
    at_reference: Array


def check_rtn_bias(
    bench: Bench, card: Card, law: RtnLaw, traps: TrapsAtBias, analyse: Analyser
) -> list[Check]:
    """Both mean dwells at one bias."""
    condition, reference = traps.condition, card.defect_law()

    def compare() -> list[Comparison]:
        drive = np.array([condition.vg - reference.relax_vg])
        factors = law.rate_factors(drive, condition.site.temperature, reference.temperature)
        tau_c, tau_e = np.exp(traps.at_reference.mean(axis=0)) / np.ravel(factors)
        written = RtnTrap(law.rtn_eta_mean, tau_c, tau_e)
        noise = written.eta / _ETA_OVER_NOISE
        (found,) = simulate_traps(ShiftBench(bench, condition), card, [written], noise, analyse)
        dwells = {"tau_c": found.tau_c, "tau_e": found.tau_e}
        return [_compare(traps, k, *dwell) for k, dwell in enumerate(dwells.items())]

    return judge(bench, "rtn", f"Vg={condition.vg:.4g} V {describe(condition.site)}", compare)


def _compare(traps: TrapsAtBias, column: int, name: str, simulated: float) -> Comparison:
    """The error is that of the dwells counted on both sides, and of the mean over unlike traps."""
    measured = traps.measured[:, column]
    change: Sequence[float] = (measured - traps.at_reference[:, column]).tolist()
    unlike = float(np.var(change, ddof=1)) if len(change) > 1 else 0.0
    counted = float(np.mean(traps.errors[:, column] ** 2))
    stderr = math.sqrt(1 / CYCLES + max(counted, unlike) / len(change))
    error = math.log(simulated) - float(measured.mean())
    words = f"{name} is {math.exp(error):.3g} times the measured"
    return bias_test(f"rtn {name} against bias", error, stderr, FLOOR, words)

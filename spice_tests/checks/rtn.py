"""The RTN round trip: simulated transients go through the same analysis as the measurements."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.measurements.campaign import Group, trap_table
from trapcard.measurements.types import describe
from trapcard.modelcards.card import Card
from trapcard.modelcards.samples import Sample, render_samples, waveform
from trapcard.physics.occupancy import Defects
from trapcard.physics.telegraph import RtnLaw, RtnTrap
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge
from trapcard.spice_tests.shifts import ShiftBench

#: Finds the traps of a threshold shift against time.
Analyser = Callable[[Array, Array], Sequence[RtnTrap]]

TOLERANCE = 0.10
_CYCLES, _SAMPLES = 80, 50_000


def _typical_traps(law: RtnLaw, limit: float) -> list[RtnTrap]:
    """Two traps whose mean eta and log times are those of the law's visible traps."""
    spread = min(law.rtn_sigma_tau, 0.5)
    return [
        RtnTrap(
            limit + law.rtn_eta_mean * (1 + side * math.log(2)),
            10 ** (law.rtn_log_tau_c + side * spread),
            10 ** (law.rtn_log_tau_e + side * spread),
        )
        for side in (-1, 1)
    ]


def check_rtn(
    bench: Bench, card: Card, law: RtnLaw, groups: Sequence[Group], analyse: Analyser
) -> list[Check]:
    """The traps found in ngspice's transients against the measured ones, as log ratios of means."""
    eta, limit, log_tau_c, log_tau_e, device = trap_table(groups, law.area).T
    condition = min((group.condition for group in groups), key=lambda c: abs(c.area - law.area))
    shifts, site, rng = ShiftBench(bench, condition), condition.site, np.random.default_rng(0)
    scale = law.area / condition.area

    def simulate(trap: RtnTrap) -> RtnTrap:
        duration, none = _CYCLES * (trap.tau_c + trap.tau_e), np.empty(0)
        waves = [waveform(replace(trap, eta=trap.eta * scale), duration, rng)]
        sample = Sample("sample", site.w, site.l, Defects(none, none, none), none, waves)
        command = f"tran {duration / 50:.6g} {duration:.10g}"
        axis, (shift,) = shifts.run(
            ["sample"], shifts.reading, command, render_samples(card, [sample])
        )
        t = np.linspace(0, duration, _SAMPLES + 1)[1:]
        # The analysis sees noise like the measurement's.
        found = analyse(
            t, np.interp(t, axis, shift) / scale + rng.normal(0, limit.mean() / 5, len(t))
        )
        if not found:
            raise SimulationError("the analysis finds no trap in the simulated transient")
        return max(found, key=lambda trap: trap.eta)

    def compare() -> list[Comparison]:
        traps = [simulate(trap) for trap in _typical_traps(law, float(limit.mean()))]
        sampling, counting = (
            1 / math.sqrt(len(np.unique(device))),
            1 / math.sqrt(len(traps) * _CYCLES),
        )
        error = abs(math.log(np.mean([trap.eta for trap in traps]) / eta.mean()))
        comparisons = [
            Comparison(
                "rtn amplitude", error, math.hypot(TOLERANCE, 2 * sampling * eta.std() / eta.mean())
            )
        ]
        for name, logs in (("tau_c", log_tau_c), ("tau_e", log_tau_e)):
            measured = logs * math.log(10)
            error = abs(
                np.mean([math.log(getattr(trap, name)) for trap in traps]) - measured.mean()
            )
            tolerance = math.hypot(TOLERANCE, 3 * counting, 2 * sampling * measured.std())
            comparisons.append(Comparison(f"rtn {name}", float(error), tolerance))
        return comparisons

    return judge(bench, "rtn", describe(site), compare)

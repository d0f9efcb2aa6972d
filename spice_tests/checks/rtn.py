"""The RTN round trip.

Two typical traps are simulated, and go through the same analysis as the measurements. That shows
what the model makes of a trap. The card's population of traps is then compared with the measured.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import poisson

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.measurements.campaign import Group, trap_table
from trapcard.measurements.types import describe
from trapcard.modelcards.card import Card
from trapcard.modelcards.samples import Sample, render_samples, waveform
from trapcard.physics.telegraph import RtnLaw, RtnTrap
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks import populations
from trapcard.spice_tests.checks.outcome import FALSE_ALARM, Check, Comparison, bias_test, judge
from trapcard.spice_tests.checks.populations import FLOOR, MIN_SEEN, POPULATION, Sampled
from trapcard.spice_tests.shifts import ShiftBench

#: Finds the traps of a threshold shift against time.
Analyser = Callable[[Array, Array], Sequence[RtnTrap]]

#: Each typical trap is simulated for this many cycles, and read at this many times.
CYCLES, _SAMPLES = 80, 50_000
#: The typical traps lie this many decades from the mean dwells at most, to keep them resolved.
_MAX_DECADES = 0.5
#: A trap's detection limit over the noise, about. The simulated transients get as much noise.
_LIMIT_OVER_NOISE = 5


def check_rtn(
    bench: Bench, card: Card, law: RtnLaw, groups: Sequence[Group], analyse: Analyser
) -> list[Check]:
    """The model's traps against those of the recovery traces in `groups`."""
    condition = min((group.condition for group in groups), key=lambda c: abs(c.area - law.area))
    limits = np.array(
        [trace.trap_limit * g.condition.area / law.area for g in groups for trace in g.traces]
    )

    def compare() -> list[Comparison]:
        written = _typical_traps(law, float(limits.mean()))
        noise = float(limits.mean()) / _LIMIT_OVER_NOISE
        found = simulate_traps(ShiftBench(bench, condition), card, written, noise, analyse)
        gain = sum(trap.eta for trap in found) / sum(trap.eta for trap in written)
        simulated_law = replace(law, rtn_eta_mean=gain * law.rtn_eta_mean)
        return [
            _compare_waveforms(written, found),
            _compare_counts(simulated_law, groups),
            *_compare_population(simulated_law, groups, limits),
        ]

    return judge(bench, "rtn", describe(condition.site), compare)


def _typical_traps(law: RtnLaw, limit: float) -> list[RtnTrap]:
    """Two traps whose mean eta and log times are those of the law's visible traps."""
    spread = min(law.rtn_sigma_tau, _MAX_DECADES)
    return [
        RtnTrap(
            limit + law.rtn_eta_mean * (1 + side * math.log(2)),
            10 ** (law.rtn_log_tau_c + side * spread),
            10 ** (law.rtn_log_tau_e + side * spread),
        )
        for side in (-1, 1)
    ]


def simulate_traps(
    shifts: ShiftBench, card: Card, traps: Sequence[RtnTrap], noise: float, analyse: Analyser
) -> list[RtnTrap]:
    """Each trap as the analysis finds it in a transient with `noise` [V], at the reference size."""
    site, rng = shifts.condition.site, np.random.default_rng(0)
    scale, found = card.defect_law().area / shifts.condition.area, []
    for trap in traps:
        duration = CYCLES * (trap.tau_c + trap.tau_e)
        waves = [waveform(replace(trap, eta=trap.eta * scale), duration, rng)]
        sample = Sample("sample", site.w, site.l, defects=[], limits="", waveforms=waves)
        command, library = (
            f"tran {duration / 50:.6g} {duration:.10g}",
            render_samples(card, [sample]),
        )
        axis, (shift,) = shifts.run(["sample"], shifts.reading, command, library)
        t = np.linspace(0, duration, _SAMPLES + 1)[1:]
        seen = analyse(t, np.interp(t, axis, shift) / scale + rng.normal(0, noise, len(t)))
        if not seen:
            raise SimulationError("the analysis finds no trap in the simulated transient")
        found.append(max(seen, key=lambda trap: trap.eta))
    return found


def _compare_waveforms(written: Sequence[RtnTrap], found: Sequence[RtnTrap]) -> Comparison:
    """The worse of the two mean dwells. Each dwell is exponential, so it scatters by its mean."""
    errors = {
        name: float(np.mean(np.log([getattr(trap, name) for trap in found])))
        - float(np.mean(np.log([getattr(trap, name) for trap in written])))
        for name in ("tau_c", "tau_e")
    }
    name = max(errors, key=lambda name: abs(errors[name]))
    words = f"in a transient, {name} is {math.exp(errors[name]):.3g} times the card's"
    stderr = 1 / math.sqrt(len(written) * CYCLES)
    return bias_test("rtn waveform", errors[name], stderr, FLOOR, words)


def _compare_counts(law: RtnLaw, groups: Sequence[Group]) -> Comparison:
    """The number of traps above the traces' limits, which is a Poisson variable."""
    expected = 0.0
    for group in groups:
        area, eta_mean = group.condition.area, law.rtn_eta_mean * law.area / group.condition.area
        visible = sum(math.exp(-trace.trap_limit / eta_mean) for trace in group.traces)
        expected += law.rtn_density * area * visible
    seen, repeats = len(trap_table(groups, law.area)), populations.repeats(groups)
    side = 1 - FALSE_ALARM / 2 if seen > expected else FALSE_ALARM / 2
    furthest = repeats * float(poisson.ppf(side, expected / repeats))

    def log_ratio(count: float) -> float:
        return abs(math.log((count + 0.5) / (expected + 0.5)))  # the halves keep a zero finite

    words = f"the traces show {seen} traps, and the model's devices would show {expected:.3g}"
    return Comparison("rtn density", log_ratio(seen), math.hypot(FLOOR, log_ratio(furthest)), words)


def _compare_population(law: RtnLaw, groups: Sequence[Group], limits: Array) -> list[Comparison]:
    """The amplitudes and dwells of the measured traps, against those that the law draws."""
    eta, limit, log_tau_c, log_tau_e, _ = trap_table(groups, law.area).T
    if len(eta) < MIN_SEEN:
        return []
    crowded = replace(law, rtn_density=POPULATION / law.area)
    traps, repeats = crowded.draw(law.area, np.random.default_rng(0)), populations.repeats(groups)
    drawn = populations.above_limits(np.array([trap.eta for trap in traps]), limits)
    comparisons = populations.compare_amplitudes("rtn", eta - limit, drawn, repeats, "trap eta")
    deviations = []
    for name, log10_seen in (("tau_c", log_tau_c), ("tau_e", log_tau_e)):
        seen, logs = log10_seen * math.log(10), np.log([getattr(trap, name) for trap in traps])
        dwells = Sampled(seen, logs, repeats)
        comparisons.append(dwells.compare(f"rtn {name}", populations.mean_of_logs, name))
        deviations.append((seen - seen.mean(), logs - logs.mean()))
    seen_spread, drawn_spread = (np.concatenate(both) for both in zip(*deviations, strict=True))
    spread = Sampled(seen_spread, drawn_spread, repeats)
    return [*comparisons, spread.compare("rtn tau spread", populations.log_sigma, "rtn_sigma_tau")]

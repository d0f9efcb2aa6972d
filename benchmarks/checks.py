"""What the round trip notices, and how often it fails a true card, on the synthetic demo.

Parts: mutations, false_alarms.
"""

import os
import re
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import trapcard
from trapcard.measurements.synthetic.technology import Technology
from trapcard.measurements.synthetic.traces import DEMO_DEFECTS, DEMO_TRAPS
from trapcard.modelcards.testability import untestable

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import mutation
from support.mutation import Knob
from support.tools import run_benchmarks

os.environ["TRAPCARD_OPENVAF"] = "absent"  # Verilog-A gives the same numbers, more slowly
SEEDS = int(os.environ.get("SEEDS", "100"))
#: A regular expression for the names of the parameters to mutate.
ONLY = os.environ.get("ONLY", "")


def demo(folder, seed=0):
    return trapcard.load_study(trapcard.write_synthetic_study(folder, seed=seed))


def mutations(folder):
    study = demo(folder)
    card, simulator = trapcard.extract(study), mutation.Remembering()
    reference, listed = mutation.reference_data(study, card), untestable(card)
    print("unspoiled:", [c.name for c in mutation.failures(card, reference, simulator)] or "passes")
    outcomes = Counter()
    for knob in mutation.fitted_knobs(card):
        if not re.search(ONLY, knob.name):
            continue
        for direction in (1, -1):
            value = mutation.mutated_value(card, knob, direction, reference)
            if value is None:
                outcome = "listed as untestable" if knob.name in listed else "no such move"
                print(f"{knob}: {'up' if direction > 0 else 'down'}: {outcome}")
            else:
                groups = mutation.caught_by(card, knob, value, reference, simulator)
                outcome = "caught" if groups else "listed" if knob.name in listed else "SURVIVES"
                print(
                    f"{knob}: {knob.read(card).value:.4g} to {value:.4g}: {outcome}",
                    *groups,
                    sep="; ",
                )
            outcomes[outcome] += 1
    print(dict(outcomes))


def true_card(card):
    """The demo's card with the values that made its data."""
    technology = Technology()
    values = asdict(technology) | asdict(DEMO_DEFECTS) | asdict(DEMO_TRAPS)
    for name in values.keys() & card.parameters.keys():
        card = Knob(name).set(card, values[name])
    for k, device in enumerate(card.devices):
        channel = technology.channel(device.site)
        for name in device.channel:
            card = Knob(name, k).set(card, getattr(channel, name))
        card = Knob("theta1", k).set(card, device.theta1_common)
    return card


def false_alarms(folder):
    card, simulator = true_card(trapcard.extract(demo(folder))), mutation.Remembering()
    failed, groups = 0, Counter()
    for seed in range(1, SEEDS + 1):
        reference = mutation.reference_data(demo(folder, seed), card)
        failures = mutation.failures(card, reference, simulator)
        failed += bool(failures)
        groups.update({check.group for check in failures})
    print(f"the true card fails in {failed} of {SEEDS} seeds:", dict(groups))


if __name__ == "__main__":
    run_benchmarks(mutations, false_alarms)

"""`trapcard age`: agreement with the dynamic model and over random laws, and what it costs.

Run with any of: agreement, laws, samples, size, drift.
"""

import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

import trapcard
from trapcard.lifetime.circuits.runner import Runner
from trapcard.physics.kinetics import Stress

from support.aging import LAWS, aging_card
from support.circuits import CARDS, CASES, EXAMPLES, NMOS, PDK, TEN_YEARS, closed_and_direct, write
from support.tools import cli_seconds, run_benchmarks
from support.waveforms import WAVEFORMS, Use, brute_force, drifted, random_law, steady

SAMPLES = 1000
RANDOM_LAWS = 60
#: A smaller shift [V] is left out of the agreement over random laws.
LEAST_SHIFT = 1e-5


def agreement(folder):
    for case in CASES:
        closed, direct = closed_and_direct(folder, case)
        print(
            f"{case}: {1e3 * closed:.2f} mV, direct {1e3 * direct:.2f}, {closed / direct - 1:+.1%}"
        )


def _random_cases(law, rng):
    """For each kind of stress: the phases, the age, and the shift that is expected."""
    vg, kelvin, duty = rng.uniform(0.9, 2.2), rng.uniform(233, 423), rng.uniform(0.02, 0.98)
    age = 10 ** rng.uniform(4, 9)
    constant = [steady(age, kelvin, vg)]
    yield "constant, against predict", constant, age, law.mean_shift(Stress(vg, age, kelvin))
    pulses = [Use(age, kelvin, [0, duty, duty, 1], [vg, vg, 0, 0])]
    yield "pulses, against predict", pulses, age, law.mean_shift(Stress(vg, age, kelvin, duty))
    shapes = list(WAVEFORMS.values())
    uses = [Use(age, kelvin, *shapes[rng.integers(len(shapes))])]
    yield "waveform, against brute force", uses, age, brute_force(law, uses, age)
    lengths, kelvins = age * 10 ** rng.uniform([-4, -2, -1, -2], -0.3), rng.uniform(233, 423, 4)
    uses = [steady(*row) for row in zip(lengths, kelvins, [vg, 0.9, 0, 0], strict=True)]
    uses[2] = Use(lengths[2], kelvins[2], *shapes[rng.integers(len(shapes))])
    yield "mission, against brute force", uses, age, brute_force(law, uses, age)


def laws(_):
    """One transistor alone, and as one of many, whose classes may be wider."""
    errors = {}
    for seed in range(RANDOM_LAWS):
        rng = np.random.default_rng(seed)
        law = random_law(rng)
        for kind, uses, age, expected in _random_cases(law, rng):
            if expected > LEAST_SHIFT:
                found = [drifted(law, uses, age, scales=np.ones(n)).shifts[0] for n in (1, 201)]
                errors.setdefault(kind, []).append(np.abs(np.divide(found, expected) - 1))
    for kind, own in errors.items():
        alone, many = (f"median {np.median(e):.2%}, worst {max(e):.2%}" for e in np.transpose(own))
        print(f"{kind}, {len(own)} laws: alone {alone}; one of many {many}")


def drift(_):
    """CPU time to carry 10,000 transistors with different waveforms to ten years."""
    work = Use(50400, 378, *WAVEFORMS["overshoot"])
    missions = {
        "one phase": [work],
        "a day": [steady(14400, 318, 0.9), steady(21600, 298, 0), work],
    }
    laws = {
        name: aging_card(version=2, kelvin=373, **own).defect_law() for name, own in LAWS.items()
    }
    for name, law in ({"the example's": NMOS.defect_law()} | laws).items():
        for mission, uses in missions.items():
            start, scales = time.process_time(), np.linspace(0.8, 1.2, 10_000)
            drifted(law, uses, TEN_YEARS, mixed=len(uses) == 1, updates=2, scales=scales)
            print(f"{name}, {mission}: {time.process_time() - start:.1f} s", flush=True)


def _ngspice_alone(netlist, folder):
    write(folder, "set num_threads=1\n", ".spiceinit")
    start = time.perf_counter()
    for _ in range(SAMPLES):
        subprocess.run(["ngspice", "-b", netlist], cwd=folder, capture_output=True, check=True)
    return time.perf_counter() - start


def samples(folder):
    """The whole command, against as many runs of ngspice on the aged and on the fresh netlist."""
    seconds = {}
    for jobs in (1, 2):
        options = ["--card", "nch=nmos.json", "--card", "pch=pmos.json", "--time", "10y"]
        options += ["--samples", SAMPLES, "--jobs", jobs, "-o", folder]
        seconds[jobs] = cli_seconds("age", "ring.cir", *options, cwd=EXAMPLES)
    print(f"1 core {seconds[1]:.1f} s, 2 cores {seconds[2]:.1f}: {seconds[1] / seconds[2]:.2f}x")
    for netlist in (folder / "aged.cir", EXAMPLES / "ring.cir"):
        alone = _ngspice_alone(netlist, folder)
        print(f"ngspice alone on {netlist.name}: {alone:.1f} s; we take {seconds[1] / alone:.2f}x")


def _cost(count, folder):
    """Seconds of our own, which are the whole less the wait for ngspice; that wait; and our MB."""
    waited, execute = [], Runner._execute

    def timed(*arguments):
        start = time.perf_counter()
        said = execute(*arguments)
        waited.append(time.perf_counter() - start)
        return said

    Runner._execute = timed
    head = f"inverters\n{PDK}\n.subckt inv a y vdd\nMp y a vdd vdd pch w=0.6u l=0.1u\n"
    head += "Mn y a 0 0 nch w=0.3u l=0.1u\n.ends\nVdd vdd 0 1.2\nVa a 0 pulse(0 1.2 1n 1n 1n 1n)\n"
    cells = "".join(f"X{k} a y{k} vdd inv\n" for k in range(count // 2))
    path = write(folder, f"{head}{cells}.tran 0.5n 3n\n.meas tran fall when v(y0)=0.6 fall=1\n")
    start = time.perf_counter()
    trapcard.age(path, CARDS, "10y", folder / "out", samples=10, rank=2, jobs=1)
    ours = time.perf_counter() - start - sum(waited)
    start = time.perf_counter()
    subprocess.run(["ngspice", "-b", path.name], cwd=folder, capture_output=True, check=True)
    print(f"  {len(waited)} runs; ngspice alone takes {time.perf_counter() - start:.2f} s for one")
    return ours, sum(waited), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def size(folder):
    """Each size in a process of its own, for its peak memory."""
    write(folder, "set num_threads=1\n", ".spiceinit")
    for count in (10, 500, 1000, 2500, 5000):
        with ProcessPoolExecutor(1) as pool:
            ours, waited, megabytes = pool.submit(_cost, count, folder).result()
        print(f"{count} transistors: ours {ours:.1f} s, {megabytes:.0f} MB; ngspice {waited:.1f} s")


if __name__ == "__main__":
    run_benchmarks(agreement, laws, samples, size, drift)

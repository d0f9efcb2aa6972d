"""`trapcard age`: agreement with the dynamic model, cost per sample, and cost per transistor.

Run with any of: agreement, samples, size.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import trapcard
from trapcard.lifetime.circuits.runner import Runner

from support.circuits import CARDS, CASES, EXAMPLES, PDK, closed_and_direct, write
from support.tools import cli_seconds, run_benchmarks

SAMPLES = 1000


def agreement(folder):
    for case in CASES:
        closed, direct = closed_and_direct(folder, case)
        print(
            f"{case}: {1e3 * closed:.2f} mV, direct {1e3 * direct:.2f}, {closed / direct - 1:+.1%}"
        )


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


def size(folder):
    """Our own time is the whole, less that spent waiting for ngspice."""
    waited, execute = [], Runner._execute

    def timed(*arguments):
        start = time.perf_counter()
        said = execute(*arguments)
        waited.append(time.perf_counter() - start)
        return said

    Runner._execute = timed
    head = f"inverters\n{PDK}\n.subckt inv a y vdd\nMp y a vdd vdd pch w=0.6u l=0.1u\n"
    head += "Mn y a 0 0 nch w=0.3u l=0.1u\n.ends\nVdd vdd 0 1.2\nVa a 0 pulse(0 1.2 1n 1n 1n 1n)\n"
    for count in (10, 100, 1000, 3000, 10_000):
        cells = "".join(f"X{k} a y{k} vdd inv\n" for k in range(count // 2))
        path = write(folder, f"{head}{cells}.tran 0.5n 3n\n.meas tran fall when v(y0)=0.6 fall=1\n")
        waited.clear()
        start = time.perf_counter()
        trapcard.age(path, CARDS, "10y", folder / "out", samples=10, rank=2, jobs=1)
        ours = time.perf_counter() - start - sum(waited)
        print(f"{count} transistors: ours {ours:.1f} s, ngspice {sum(waited):.0f} s", flush=True)


if __name__ == "__main__":
    run_benchmarks(agreement, samples, size)

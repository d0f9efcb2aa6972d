"""Trace analysis beside its peers. Arguments choose among accuracy, speed, scaling and campaign."""

import logging
import os
import resource
import sys
import time
import tracemalloc
from pathlib import Path

os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1")

import numpy as np
import polars as pl
import ruptures
from hmmlearn.hmm import GaussianHMM
from joblib import Parallel, delayed

from trapcard import find_defects
from trapcard.extraction.traces.histogram import mixture_levels
from trapcard.extraction.traces.pairing import defects_of_staircase
from trapcard.measurements.synthetic.traces import Scenario, recovery
from trapcard.tracefiles.jobs import TraceJob, analyse_file

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.scoring import SCENARIOS, bti, f1, score
from support.tools import cli, run_benchmarks

#: Traces per scenario. The peers take seconds each, and see only the first PEERS.
TRACES, PEERS = 1000, int(os.environ.get("PEERS", "20"))
#: No method was developed on seeds from here on.
SEED = 10_000


def by_hmmlearn(y, sigma):
    """One fit, started from the mixture's levels."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    levels = mixture_levels(y)[0] / sigma
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, 24).astype(int))]
    count = len(levels)
    model = GaussianHMM(count, "tied", n_iter=10, init_params="s", implementation="scaling")
    model.means_, model.covars_ = levels[:, None], np.eye(1) * 4
    model.transmat_ = 0.99 * np.eye(count) + 0.01 / count
    x = y[:, None] / sigma
    try:
        return model.fit(x).means_[model.predict(x), 0] * sigma
    except ValueError:  # it underflows on a far spike
        return np.zeros(len(y))


def by_ruptures(y, sigma):
    search = ruptures.KernelCPD("linear", min_size=1).fit(y / sigma)
    edges = np.array([0, *search.predict(pen=3 * np.log(len(y)))])
    return np.repeat(np.add.reduceat(y, edges[:-1]) / np.diff(edges), np.diff(edges))


def ceiling(trace):
    """Is told each trap's state and the sample of each step above one sigma, and averages."""
    y = trace.noise + recovery(trace.t, trace.emissions, trace.etas)
    clear = trace.emissions[trace.etas > trace.noise.std()]
    edges = np.union1d(np.searchsorted(trace.t, clear), [0, len(y)])
    means = np.add.reduceat(-y, edges[:-1]) / np.diff(edges)
    return zip(trace.t[edges[1:-1]], np.diff(means), strict=True)


def one_trace(scenario, seed, peers):
    trace = scenario.draw(np.random.default_rng(seed))
    t, y = trace.t, -trace.shift
    found = {"trapcard": bti(find_defects(t, y).defects), "ceiling": list(ceiling(trace))}
    if peers:
        found["trapcard, same traces"] = found["trapcard"]
        found |= {name: bti(find_defects(t, y, name).defects) for name in ("mixture", "wtlp")}
        for name, peer in (("hmmlearn", by_hmmlearn), ("ruptures", by_ruptures)):
            clean = peer(y, scenario.noise)
            found[name] = bti(defects_of_staircase(t, clean, scenario.noise / 2))
    return {name: score(trace, own, scenario) for name, own in found.items()}


def accuracy(folder):
    for label, (scenario, target) in SCENARIOS.items():
        rows = Parallel(-1)(
            delayed(one_trace)(scenario, SEED + k, k < PEERS) for k in range(TRACES)
        )
        scores = (f"{name} {f1(sum(row.get(name, 0) for row in rows)):.3f}" for name in rows[0])
        print(f"{label} (target {target}):", "; ".join(scores), flush=True)


def write(folder, scenario, count):
    paths = [folder / f"{k}.csv" for k in range(count)]
    for k, path in enumerate(paths):
        trace = scenario.draw(np.random.default_rng(SEED + k))
        frame = pl.DataFrame({"t": trace.t, "id": 2e-6 - 1e-5 * trace.shift})
        frame.write_csv(path, float_scientific=True, float_precision=7)
    return paths


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def cpu_time(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def speed(folder):
    """Both take turns on the same traces. Only trapcard has to read them."""
    scenario = SCENARIOS["rtn"][0]
    jobs = [TraceJob(path) for path in write(folder, scenario, 100)]
    signals = [-scenario.draw(np.random.default_rng(SEED + k)).shift for k in range(len(jobs))]
    for job in jobs:  # loads every kernel
        analyse_file(job)
    by_hmmlearn(signals[0], scenario.noise)
    ours, peer = [], []
    for job, signal in zip(jobs, signals, strict=True):
        ours.append(cpu_time(analyse_file, job))
        peer.append(cpu_time(by_hmmlearn, signal, scenario.noise))
    for name, times in (("trapcard, with reading", ours), ("hmmlearn", peer)):
        print(f"{name}: mean {np.mean(times) * 1e3:.1f} ms, median {np.median(times) * 1e3:.1f} ms")
    of_means, of_medians = np.mean(peer) / np.mean(ours), np.median(peer) / np.median(ours)
    print(f"ratio (target 30): {of_means:.1f} of the means, {of_medians:.1f} of the medians")


def scaling(folder):
    for samples in (10**5, 10**5, 10**6, 10**7):
        job = TraceJob(write(folder, Scenario(traps=(2, 2), samples=samples), 1)[0])
        seconds = timed(analyse_file, job)
        tracemalloc.start()
        analyse_file(job)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{samples} samples: {seconds:.2f} s, {peak / 1e6:.0f} MB")


def campaign(folder):
    paths = write(folder, SCENARIOS["rtn"][0], 784)
    for cycle in range(1, 5):
        for path in paths:
            path.with_stem(f"{path.stem}-{cycle}").hardlink_to(path)
    start = time.perf_counter()
    done = cli("traces", folder / "*.csv", "--gm", "10uS", "-o", folder / "out" / "defects.csv")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
    print(f"{time.perf_counter() - start:.0f} s, {peak:.0f} MB a process;", done.stdout)


if __name__ == "__main__":
    run_benchmarks(accuracy, speed, scaling, campaign)

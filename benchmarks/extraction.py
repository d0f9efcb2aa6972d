"""Accuracy and speed of the main job. Arguments: ihp, coverage, bsim4, speed, demo, reading."""

import sys
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import trapcard
from trapcard.measurements.traces import read_traces
from trapcard.study.schema import Section

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import bsim4 as reference
from support.finfet import PAPER, write_family
from support.tools import DATA, ROOT, cli_seconds, run_benchmarks, write_csv, write_study


def ihp_study(polarity, keep=lambda name: True):
    study = trapcard.load_study(ROOT / "examples" / f"ihp-{polarity}mos.toml")
    files = [str(f) for f in (DATA / f"ihp-sg13g2/{polarity}mos").iterdir() if keep(f.name)]
    return study.model_copy(update={"dc": [Section(files=files)]})


def report(label, checks):
    for group in dict.fromkeys(check.group for check in checks):
        errors = [check.error for check in checks if check.group == group]
        print(f"{label}, {group}: median {np.median(errors):.2%}, worst {max(errors):.2%}")


def held_out(polarity, tag, among=""):
    card = trapcard.extract(ihp_study(polarity, lambda name: among in name and tag not in name))
    return trapcard.check(ihp_study(polarity, lambda n: among in n and tag in n), card).checks


def ihp(folder):
    for p in "np":
        report(f"{p} 300 K", trapcard.run(ihp_study(p, lambda n: "300K" in n), folder).checks)
        checks = trapcard.run(ihp_study(p), folder).checks
        report(f"{p} other temperatures", [c for c in checks if "300.1 K" not in c.name])
        report(f"{p} 343 K left out", held_out(p, "343K"))
        for tag in ("0u13", "0u14", "0u15", "0u18", "0u5", "1u2", "2u0", "5u0"):
            errors = (f"{c.group} {c.error:.1%}" for c in held_out(p, f"_L{tag}_", "300K"))
            print(f"{p} L={tag} left out:", ", ".join(errors))


def coverage(folder):
    names, rows = ("nt", "omega", "rsd_w", "theta10", "gamma"), []
    for seed in range(300):
        sign = (-1) ** seed
        card = trapcard.extract(write_family(folder, seed, sign=sign, polarity="np"[seed % 2]))
        found = [(card.parameters[name], getattr(PAPER, name)) for name in names]
        rows.append([(p.value / true - 1, p.stderr / true) for p, true in found])
    for name, (error, stderr) in zip(names, np.transpose(rows, (1, 2, 0)), strict=True):
        print(
            f"{name}: bias {error.mean():+.2%}, sd {error.std():.2%}, "
            f"within 5% {np.mean(abs(error) < 0.05):.1%}, "
            f"in the 95% interval {np.mean(abs(error) < 1.96 * stderr):.1%}"
        )
    print({name: round(line["omega"], 2) for name, line in card.methods["noise"].items()})


def bsim4(folder):
    result = trapcard.run(reference.write_bsim4_study(folder), folder)
    for name, true in (("nt", reference.NT), ("rsd_w", reference.RSD_W)):
        p = result.card.parameters[name]
        print(f"{name} / true: {p.value / true:.3f} +/- {p.stderr / true:.3f} ({p.origin})")
    report("BSIM4", result.checks)


def speed(folder):
    commands = {"--help": ["--help"]}
    for p in "np":
        (folder / p).mkdir()
        section = {"files": str(DATA / f"ihp-sg13g2/{p}mos/*300K.mdm")}
        study = write_study(folder / p, polarity=p, eot="2.5nm", dc=[section])
        commands[f"ten {p}MOS lengths"] = ["run", study, "-o", folder / p]
    for label, arguments in commands.items():
        times = [cli_seconds(*arguments) for _ in range(5)]
        print(f"{label}: {np.median(times):.2f} s")


def demo(folder):
    """With empty caches, with compiled trace kernels alone, and unchanged. The median of three."""
    times = []
    for k in range(3):
        kernels = {"NUMBA_CACHE_DIR": str(folder / f"kernels{k}")}
        run = partial(cli_seconds, "demo", "-o", folder / "demo", **kernels)
        cached = {"TRAPCARD_CACHE": str(folder / f"cache{k}")}
        times.append([run(), run(**cached), run(**cached)])
    first, cold, again = np.median(times, axis=0)
    print(f"first ever {first:.1f} s, cold {cold:.1f} s, unchanged {again:.1f} s")


def reading(folder):
    """The best of five, as the machine's other work can only add to a time."""
    vg = np.linspace(0, 1.1, 111)
    small = write_csv(folder / "small.csv", vg=vg, vd=0.03, id=PAPER.current(vg, 44e-9))
    for command in ("inspect", "dc"):
        print(f"{command}: {min(cli_seconds(command, small) for _ in range(5)):.2f} s")
    current = np.random.default_rng(0).normal(5e-6, 3e-9, 10**7)
    table = pl.DataFrame({"t": 1e-4 * np.arange(1, len(current) + 1), "id": current})
    table.write_csv(folder / "long.csv", float_precision=8, float_scientific=True)
    seconds = timeit.repeat(lambda: read_traces(folder / "long.csv"), number=1, repeat=5)
    print(f"a trace of 1e7 rows: {min(seconds):.2f} s")


if __name__ == "__main__":
    run_benchmarks(ihp, coverage, bsim4, speed, demo, reading)

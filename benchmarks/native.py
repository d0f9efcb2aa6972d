"""The native BSIM4 card. Arguments choose among silicon, pdks, lengths and rings."""

import os
import resource
import subprocess
import sys
import time
from functools import partial
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

import trapcard
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice
from trapcard.study.loading import load_measurements

from support import pdks as kits
from support import silicon as noise_data
from support.native import RING_WIDTHS, curve_errors, native_bench, periods, ring
from support.tools import DATA, ROOT, run_benchmarks, write_csv, write_study

#: The ring's stages, and its runs, of which the fastest counts.
STAGES, REPEATS = 101, 9


def example(folder, name):
    text = (ROOT / "examples" / f"{name}.toml").read_text()
    (folder / f"{name}.toml").write_text(text.replace("../../shared/data", DATA.as_posix()))
    return folder / f"{name}.toml"


def sky130(folder, files, eot):
    section = {"files": str(DATA / "sky130" / files), "pattern": "_w{w}_l{l}_"}
    return write_study(folder, native=True, eot=eot, dc=[section])


def fitted(study, folder):
    """The card of a whole run, with its time and its errors at the worst drain bias."""
    start = time.perf_counter()
    card = trapcard.run(study, folder / "out").card
    seconds = time.perf_counter() - start
    if not card.native:
        print(f"  {seconds:.0f} s;", *(own for own in card.warnings if "native" in own), flush=True)
        return None
    errors = curve_errors(card, load_measurements(trapcard.load_study(study)).devices).values()
    median, worst = max(map(np.median, errors)), max(map(max, errors))
    knots = f"{len(card.native.widths)} by {len(card.native.lengths)} knots"
    print(f"  {seconds:.0f} s; {knots}; median {median:.1%}, worst {worst:.1%}", flush=True)
    return card


def silicon(folder):
    """Real devices. The median is that of the drain bias where it is largest."""
    studies = {
        name: partial(example, folder, name)
        for name in ("ihp-nmos", "ihp-pmos", "noise-28nm-nmos", "noise-28nm-pmos")
    }
    studies["sky130 5 V"] = partial(sky130, folder, "nfet-5v/*.mdm", "11.6nm")
    studies["sky130 1.8 V"] = partial(sky130, folder, "*nfet*.mdm", "4.1nm")
    for name, study in studies.items():
        print(name)
        if (card := fitted(study(), folder)) and card.has_flicker_noise:
            model, devices = native_bench(card).model, noise_data.devices(card.polarity).items()
            errors = [noise_data.error_db(card, *device, model) for device in devices]
            print(f"  noise: median {np.median(errors):.1f} dB, worst {max(errors):.1f} dB")


def _run_with_pdk(folder, circuit):
    """Without mismatch, and in an ngspice that loads IHP's compiled models."""
    (folder / "t.cir").write_text(circuit.replace("mismatch=1", "mismatch=0"))
    find_osdi_ngspice().execute(folder, "t.cir")


def _pdk_sweeps(folder, pdk, polarity):
    """A PDK's own currents, with 0.1% of noise: five lengths, two widths and two temperatures."""
    sign, rng, sections = 1 if polarity == "n" else -1, np.random.default_rng(0), []
    header = pdk.header.replace(".option klu", "")
    sites = [(5, pdk.length * factor, 27) for factor in (1, 1.4, 3, 10, 30)]
    sites += [(0.6, pdk.length * factor, 27) for factor in (1, 30)]
    sites += [(5, pdk.length * factor, 125) for factor in (1, 30)]
    top = sign * pdk.supply
    biases = list(product((sign * 0.05, top / 2, top), (0, -top / 2, -top)))
    for k, (w, l, celsius) in enumerate(sites):
        script = "".join(
            f"alter Vd {vd}\nalter Vb {vb}\ndc Vg 0 {top} {top / 48}\nwrdata out{n} i(Vd)\n"
            for n, (vd, vb) in enumerate(biases)
        )
        device = pdk.line("M1", "d g 0 b", getattr(pdk, polarity), w, f"{l:.3g}", 1)
        circuit = f"t\n{header}\n.temp {celsius}\nVg g 0 0\nVd d 0 0\nVb b 0 0\n{device}\n"
        _run_with_pdk(folder, f"{circuit}.control\n{script}quit\n.endc\n")
        for n, (vd, vb) in enumerate(biases):
            vg, current = np.loadtxt(folder / f"out{n}").T
            noisy = -current * rng.normal(1, 1e-3, len(vg))
            write_csv(folder / f"{k}" / f"{n}.csv", vg=vg, vd=vd, vb=vb, id=noisy)
        size = {"w": f"{w}um", "l": f"{l:.3g}um", "temperature": f"{celsius}C"}
        sections.append({"files": f"{k}/*.csv", **size})
    return sections


def _compare_delays(folder, pdk, cards):
    """A stage's delay in a short ring, with the PDK's own models and with the native cards."""
    stages = 11

    def foundrys(polarity, name, pins):
        w = 1e6 * RING_WIDTHS[polarity]
        return pdk.line(f"M{name}", pins, getattr(pdk, polarity), w, pdk.length, 1)

    def native(polarity, name, pins):
        return f"X{name} {pins} {polarity}_native w={RING_WIDTHS[polarity]} l={pdk.length}u"

    def delay(head, transistor):
        script = ".control\nset num_threads=1\ntran 2p 6n\nwrdata ring a5\nquit\n.endc"
        _run_with_pdk(folder, f"ring\n{head}\n{ring(stages, transistor, pdk.supply)}\n{script}\n")
        period = periods(*np.loadtxt(folder / "ring").T, pdk.supply / 2)[-1]
        return period / (2 * stages)  # each stage rises and falls once

    theirs = delay(pdk.header, foundrys)
    ours = delay("\n".join(native_bench(card).model.text for card in cards), native)
    print(f"  a stage takes {1e12 * ours:.1f} ps, {ours / theirs - 1:+.0%} from the PDK's own")


def pdks(folder):
    """Synthetic sweeps of three foundries' own models."""
    for kit, eot in ((kits.sky130, "4.2nm"), (kits.gf180, "8nm"), (kits.ihp, "2.6nm")):
        pdk, cards = kit(ROOT / "out" / "pdks"), []
        for polarity in "np":
            print(kit.__name__, polarity)
            dc = _pdk_sweeps(folder, pdk, polarity)
            options = {"name": polarity, "polarity": polarity, "eot": eot, "synthetic": True}
            cards.append(fitted(write_study(folder, native=True, dc=dc, **options), folder))
        if all(cards):
            _compare_delays(folder, pdk, cards)


def lengths(folder):
    """Predicts every other inner length of IHP's nMOS from the rest, at 300 K."""
    study = trapcard.load_study(example(folder, "ihp-nmos"))
    devices = [
        own for own in load_measurements(study).devices if abs(own.site.temperature - 300) < 1
    ]
    files = sorted((DATA / "ihp-sg13g2" / "nmos").glob("*300K.mdm"))
    left_out = ("L0u14", "L0u18", "L1u2", "L5u0")
    dc = [{"files": str(file)} for file in files if not any(own in file.name for own in left_out)]
    card = trapcard.run(
        write_study(folder, native=True, eot="2.45nm", temperature=None, dc=dc), folder
    ).card
    for device in devices:
        if device.site not in {own.site for own in card.devices}:
            errors = np.concatenate(list(curve_errors(card, [device]).values()))
            print(f"{device.site.l:.3g} m: median {np.median(errors):.1%}, worst {max(errors):.1%}")


def _ring_seconds(folder, head, line):
    """The least CPU time of a transient of fixed length, and the ring's period."""

    def transistor(polarity, name, pins):
        return line.format(name=name, pins=pins, p=polarity, w=RING_WIDTHS[polarity])

    script = ".control\nset num_threads=1\nsave a50\ntran 5p 20n\nwrdata out a50\nquit\n.endc"
    (folder / "ring.cir").write_text(f"ring\n{head}\n{ring(STAGES, transistor)}\n{script}\n")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(["ngspice", "-b", "ring.cir"], cwd=folder, capture_output=True, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, periods(*np.loadtxt(folder / "out").T)[-1]


def rings(folder):
    """IHP's native cards, BSIM4's defaults with that oxide, and the examples' card, in turns."""
    for polarity in "np":
        trapcard.run(example(folder, f"ihp-{polarity}mos"), folder / polarity)
    stock, line = "level=54 version=4.8 toxe=2.5n", "M{name} {pins} {p}ch w={w} l=0.13u"
    cards = {
        "native": (
            ".include n/models/sg13_n_native.lib\n.include p/models/sg13_p_native.lib",
            "X{name} {pins} sg13_{p}_native w={w} l=0.13u",
        ),
        "defaults": (f".model nch nmos {stock} vth0=0.4\n.model pch pmos {stock} vth0=-0.4", line),
        "examples": (f".lib {ROOT / 'examples' / 'aging' / 'pdk.lib'} tt", line),
    }
    runs = [[_ring_seconds(folder, *card) for card in cards.values()] for _ in range(REPEATS)]
    best = dict(zip(cards, np.min(runs, axis=0), strict=True))
    native_seconds, _ = best["native"]
    for name, (seconds, period) in best.items():
        print(f"{name}: {seconds:.2f} s, with a period of {1e9 * period:.2f} ns")
        print(f"  native over that: {native_seconds / seconds:.2f}")


if __name__ == "__main__":
    run_benchmarks(silicon, pdks, lengths, rings)

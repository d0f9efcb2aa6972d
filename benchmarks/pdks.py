"""`trapcard age` and the overlay on sky130, GF180 and IHP SG13G2.

Run with any of: benches, klu, overlay. The PDKs are put in out/pdks.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

import trapcard
from trapcard.lifetime.circuits.runner import ngspice_for

from support.benches import BENCHES
from support.circuits import NMOS, PMOS, write
from support.pdks import gf180, ihp, sky130
from support.tools import ROOT, run_benchmarks, write_csv, write_study

SAMPLES = 20
#: The overlay's measurements have this many times the flicker noise of the foundry's own model.
NOISIER = 3


def _pdks():
    return {load.__name__: load(ROOT / "out" / "pdks") for load in (sky130, gf180, ihp)}


def _ngspice(path):
    """What it prints, with none of our code in between."""
    program = ngspice_for("osdi" in path.read_text()).program
    write(path.parent, "set num_threads=1\n", ".spiceinit")
    done = subprocess.run(
        [program, "-b", path.name], cwd=path.parent, capture_output=True, check=False
    )
    return done.stdout.decode()


def _printed(path):
    return {k: float(v) for k, v in re.findall(r"^(\w+) *= +(-?\d\S+)", _ngspice(path), re.M)}


def _for_supply(card, supply):
    """The example's card, which is for 1.2 V, with its voltages scaled."""
    scale, aging = supply / 1.2, card.aging
    slope = card.parameters["voltage_acceleration"]
    changed = {"voltage_acceleration": slope.model_copy(update={"value": slope.value / scale})}
    voltages = {"stress_vg": scale * aging.stress_vg, "relax_vg": scale * aging.relax_vg}
    update = {"parameters": card.parameters | changed, "aging": aging.model_copy(update=voltages)}
    return card.model_copy(update=update)


def _by_hand(text, pdk, result):
    """Each shift as a source beside its transistor, for benches that use each line once."""
    shifts = {name.rpartition(".")[2]: own for name, own in result.devices.items()}
    lines = []
    for line in text.splitlines():
        name, *words = line.split() or [""]
        if device := shifts.get(name.lower()):
            volts = device.mean_dvt * (1 if device.model == pdk.n else -1)
            lines.append(f"Vhand{name} {words[1]} hand{name} {volts}")
            line = " ".join([name, words[0], f"hand{name}", *words[2:]])
        lines.append(line)
    return "\n".join(lines)


def benches(folder):
    """Each at ten years. Without mismatch, each change is compared with an edited netlist's."""
    for name, pdk in _pdks().items():
        cards = {pdk.n: _for_supply(NMOS, pdk.supply), pdk.p: _for_supply(PMOS, pdk.supply)}
        for kind, bench in BENCHES.items():
            start, text = time.perf_counter(), bench(pdk)
            result = trapcard.age(write(folder, text), cards, "10y", samples=SAMPLES, rank=0)
            seconds, failed = time.perf_counter() - start, len(result.ages[0].failures)
            print(f"{name} {kind}: {seconds:.0f} s, {failed} of {SAMPLES} samples failed")
            text = text.replace("sw_stat_mismatch=1", "sw_stat_mismatch=0")
            exact = trapcard.age(write(folder, text), cards, "10y", samples=0, rank=0)
            fresh = _printed(folder / "circuit.cir")
            aged = _printed(write(folder, _by_hand(text, pdk, exact), "edited.cir"))
            for key, own in result.measures.items():
                change = exact.measures[key].nominal - exact.measures[key].fresh
                print(
                    f"  {key}: {own.fresh:.4g}, changes by {own.mean_change:.3g} with sigma "
                    f"{own.aging_sigma:.2g}, process sigma {own.process_sigma:.2g}; mean circuit "
                    f"over the edited one {change / (aged[key] - fresh[key]):.3f}",
                    flush=True,
                )


def klu(folder):
    """A ring of IHP's RF transistors at tight tolerances, which sources in its gates may break."""
    plain = ihp(ROOT / "out" / "pdks")
    pdk = plain._replace(line=lambda *given: f"{plain.line(*given)} rfmode=1")
    text = BENCHES["ring"](pdk).replace(".option klu", ".option klu reltol=1e-6 gmin=1e-15")
    for way in ("source", "norton", "parameter", None):
        try:
            options = {"samples": 4, "rank": 0, "updates": 0, "shift_by": way}
            result = trapcard.age(write(folder, text), {pdk.n: NMOS, pdk.p: PMOS}, "10y", **options)
            own = result.measures["period"]
            outcome = f"{own.nominal / own.fresh - 1:+.2%}, {own.failed} of 4 samples failed"
        except trapcard.TrapcardError as error:
            outcome = error.cause
        print(f"{way or 'by default'}: {outcome}", flush=True)


def _measured(folder, pdk, polarity, size):
    """Sweeps and spectra of the foundry's own device, at a low and at a high drain bias."""
    sign, rng = 1 if polarity == "n" else -1, np.random.default_rng(0)
    drains = sign * np.array([0.05, pdk.supply])
    gates = sign * pdk.supply * np.linspace(0.55, 1, 6)
    commands = ""
    for k, vd in enumerate(drains):
        commands += f"alter Vd {vd}\ndc Vg 0 {sign * pdk.supply} {sign * pdk.supply / 60}\n"
        commands += f"wrdata dc{k} i(Vd)\n"
        for n, vg in enumerate(gates):
            commands += f"alter Vg {vg}\nnoise v(out) Vg dec 20 1 1e4\nsetplot previous\n"
            commands += f"wrdata noise{k}_{n} onoise_spectrum\n"
    device = pdk.line("M1", "d g 0 0", getattr(pdk, polarity), *size, 1)
    header = pdk.header.replace("mismatch=1", "mismatch=0").replace(".option klu", "")
    circuit = f"bare\n{header}\nVg g 0 0 ac 1\nVd d 0 0\nH1 out 0 Vd 1\n{device}\n"
    _ngspice(write(folder, f"{circuit}.control\n{commands}.endc\n"))
    for k, vd in enumerate(drains):
        vg, current = np.loadtxt(folder / f"dc{k}").T
        write_csv(folder / f"dc{k}.csv", vg=vg, vd=vd, id=-current * rng.normal(1, 1e-3, len(vg)))
        for n, gate in enumerate(gates):
            f, amplitude = np.loadtxt(folder / f"noise{k}_{n}").T
            sid = NOISIER * amplitude**2 * rng.gamma(50, 1 / 50, len(f))
            write_csv(folder / f"noise{k}_{n}.csv", vg=gate, vd=vd, f=f, sid=sid)


def overlay(folder):
    """The checks of a whole run, on a device that is noisier than its foundry says."""
    oxides = {"sky130": "4.2nm", "gf180": "8nm", "ihp": "2.6nm"}
    for name, pdk in _pdks().items():
        for polarity in "np":
            _measured(folder, pdk, polarity, (5, 1))
            size = {"w": "5um", "l": "1um"}
            study = write_study(
                folder,
                polarity=polarity,
                eot=oxides[name],
                temperature="27C",
                synthetic=True,
                dc=[{"files": "dc?.csv", **size}],
                noise=[{"files": "noise*.csv", **size}],
                foundry=pdk.foundry | {"device": getattr(pdk, polarity)},
            )
            for check in trapcard.run(study, folder / "out").checks:
                if check.model == "overlay" or check.status == "failed":
                    error = "-" if check.error is None else f"{check.error:.2g}"
                    print(name, polarity, check.model, check.name, check.status, error, flush=True)


if __name__ == "__main__":
    run_benchmarks(benches, klu, overlay)

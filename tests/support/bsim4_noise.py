"""BSIM4's noise at 50 mV and 1.5 V as a measurement, and at the biases in between as the truth."""

from dataclasses import dataclass

import numpy as np

from trapcard.measurements.types import Spectrum
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.library import read_library
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from . import bsim4
from .cards import overlay_model
from .tools import write_csv, write_study

GATES, DRAINS = np.arange(0.5, 1.51, 0.1), (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.2, 1.5)
F = np.logspace(0, 4, 81)


@dataclass(frozen=True)
class Process:
    """A synthetic BSIM4 card. Noise is measured on the first of its `lengths`."""

    card: str
    eot: float
    w: float
    lengths: tuple[float, ...]

    @property
    def site(self):
        return Site(self.w, self.lengths[0], 300.15)

    def bench(self):
        text = self.card + ".subckt ref d g s b w=1u l=1u\nM1 d g s b nch w={w} l={l}\n.ends\n"
        return Bench(Model("bsim4", "ref", 1, text), find_ngspice())


def plain(eot, l, settings):
    text = f".model nch nmos level=54 version=4.8.2 fnoimod=1 toxe={eot} {settings}\n"
    return Process(text, eot, 1e-5, (l,))


def with_rsd(l, old="", new=""):
    others = tuple(other for other in bsim4.LENGTHS if other != l)
    return Process(bsim4.CARD.replace(old, new), bsim4.EOT, bsim4.WIDTH, (l, *others))


def write_measurements(folder, process, sweeps=(0.05, 1.5), spectra=(0.05, 1.5)):
    """`sweeps` and `spectra` are the drain biases of each."""
    rng, bench, dc = np.random.default_rng(1), process.bench(), []
    vd, vg = (v.ravel() for v in np.meshgrid(sweeps, np.arange(0, 1.51, 0.025), indexing="ij"))
    for k, l in enumerate(process.lengths):
        current = bench.currents(Site(process.w, l, 300.15), vg, vd, 0 * vg)
        write_csv(folder / f"dc{k}.csv", vg=vg, vd=vd, id=current * rng.normal(1, 1e-3, len(vg)))
        dc.append({"files": f"dc{k}.csv", "w": process.w, "l": l})
    like = [Spectrum("sid", F, F, gate, drain) for drain in spectra for gate in GATES]
    sid = np.ravel(bench.spectra(process.site, like))
    vg, vd, _ = np.repeat([s.bias for s in like], len(F), axis=0).T
    sid *= rng.gamma(50, 1 / 50, len(sid))
    write_csv(folder / "noise.csv", vg=vg, vd=vd, f=np.tile(F, len(like)), sid=sid)
    (folder / "pdk.lib").write_text(process.card)
    noise = [{"files": "noise.csv", "w": process.w, "l": process.lengths[0]}]
    return write_study(folder, eot=process.eot, temperature=300.15, dc=dc, noise=noise)


def errors_db(folder, process, card):
    """The subcircuit's and the overlay's Sid at 10 Hz over BSIM4's, at every bias."""
    f = np.array([10.0])
    like = [Spectrum("sid", f, f, gate, drain) for drain in DRAINS for gate in GATES]
    overlay = overlay_model(card, Foundry(read_library(folder / "pdk.lib", None), "nch"))
    benches = (process.bench(), *(Bench(m, find_ngspice()) for m in (Model.spice(card), overlay)))
    truth, *ours = (np.ravel(bench.spectra(process.site, like)) for bench in benches)
    return 10 * np.log10(ours / truth)

"""Studies for a native card, from a BSIM4 with other laws of mobility, resistance and length."""

import numpy as np

from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from . import bsim4
from .tools import write_csv, write_study

ROOM, HOT = 300.0, 398.15
SITES = [Site(2e-6, l, ROOM) for l in (1.5e-7, 3e-7, 2e-6)] + [Site(2e-6, 1.5e-7, HOT)]
_GATES = np.arange(0, 1.21, 0.04)


def truth(polarity):
    card, sign = bsim4.CARD + "+ k3=0\n", 1 if polarity == "n" else -1
    if polarity == "p":
        card = card.replace("nmos", "pmos").replace("vth0=0.4", "vth0=-0.4")
        card = card.replace("u0=0.035", "u0=0.012")
    text = card + ".subckt ref d g s b w=1u l=1u\nM1 d g s b nch w={w} l={l}\n.ends\n"
    return Bench(Model("bsim4", "ref", sign, text), find_ngspice())


def write_native_study(
    folder, polarity, sites=SITES, bodies=(0, -1), noise=None, spoil=lambda vg: 1, **keys
):
    """`noise` gives some sites a factor on their spectra, and `spoil` one on all currents."""
    rng, bench, dc, spectra = np.random.default_rng(3), truth(polarity), [], []
    grid = np.meshgrid(bodies, (0.05, 1.2), _GATES, indexing="ij")
    vb, vd, vg = (own.ravel() for own in grid)
    sign, f = bench.model.sign, np.logspace(0, 3, 61)
    for k, site in enumerate(sites):
        size = {"w": site.w, "l": site.l, "temperature": site.temperature}
        current = bench.currents(site, vg, vd, vb) * rng.normal(1, 1e-3, len(vg)) * spoil(vg)
        columns = {"vg": vg, "vd": vd, "vb": vb, "id": current}
        write_csv(folder / f"dc{k}.csv", **{name: sign * own for name, own in columns.items()})
        dc.append({"files": f"dc{k}.csv", **size})
        if factor := (noise or {}).get(site):
            gates = np.arange(0.5, 1.21, 0.175)
            sid = np.ravel(bench.spectra(site, [Spectrum("sid", f, f, own, 0.05) for own in gates]))
            sid *= factor * rng.gamma(50, 1 / 50, len(sid))
            table = {"vg": sign * gates.repeat(len(f)), "f": np.tile(f, len(gates)), "sid": sid}
            write_csv(folder / f"noise{k}.csv", **table)
            spectra.append({"files": f"noise{k}.csv", "vd": sign * 0.05, **size})
    keys = {"native": True, "name": f"{polarity}fet", "eot": bsim4.EOT, "synthetic": True} | keys
    return write_study(folder, polarity=polarity, dc=dc, noise=spectra, **keys)

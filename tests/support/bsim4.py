"""Synthetic measurements from ngspice's own BSIM4, which shares no formula with the product."""

import numpy as np

from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from .tools import write_csv, write_study

NT, RSD_W, EOT = 1e17, 300e-6, 2.5e-9
WIDTH, LENGTHS = 2e-6, (0.15e-6, 0.25e-6, 0.5e-6, 1e-6)
CARD = f""".model nch nmos level=54 version=4.8.2 toxe={EOT} toxp={EOT} toxm={EOT} vth0=0.4 k1=0.4
+ u0=0.035 ua=6e-10 ub=1e-18 vsat=1e5 ndep=5e17 dvt0=0.5 lpe0=0 eta0=0.02 nfactor=1.2
+ rdsmod=1 rsw={RSD_W * 5e5} rdw={RSD_W * 5e5} prwg=0
+ fnoimod=1 noia={NT * 6.2415e24} noib=0 noic=0 ef=1
"""


def bench():
    text = CARD + ".subckt ref d g s b w=1u l=1u\nM1 d g s b nch w={w} l={l}\n.ends\n"
    return Bench(Model("bsim4", "ref", 1, text), find_ngspice())


def write_bsim4_study(folder, drains=(0.05,), bodies=(0.0,), **keys):
    rng, reference = np.random.default_rng(1), bench()
    vb, vd, vg = (
        v.ravel() for v in np.meshgrid(bodies, drains, np.arange(0, 1.51, 0.025), indexing="ij")
    )
    dc = []
    for k, l in enumerate(LENGTHS):
        current = reference.currents(Site(WIDTH, l, 300.15), vg, vd, vb)
        current *= rng.normal(1, 1e-3, len(vg))
        write_csv(folder / f"dc{k}.csv", vg=vg, vd=vd, vb=vb, id=current)
        dc.append({"files": f"dc{k}.csv", "w": WIDTH, "l": l})
    f, gates = np.logspace(0, 4, 81), np.arange(0.5, 1.41, 0.1)
    like = [Spectrum("sid", f, f, gate, drains[0]) for gate in gates]
    sid = np.ravel(reference.spectra(Site(WIDTH, LENGTHS[1], 300.15), like))
    sid *= rng.gamma(50, 1 / 50, len(sid))
    write_csv(folder / "noise.csv", vg=gates.repeat(len(f)), f=np.tile(f, len(gates)), sid=sid)
    noise = [{"files": "noise.csv", "w": WIDTH, "l": LENGTHS[1], "vd": drains[0]}]
    return write_study(folder, eot=EOT, temperature=300.15, dc=dc, noise=noise, **keys)

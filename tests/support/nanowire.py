"""A synthetic p-channel nanowire at 10 K, like that of the cryogenic paper.

Its mobility follows the paper's (8), its swing has saturated, and at low drain bias its current may
have steps. Flicker noise follows (14) up to 35 mV, and is flat-band noise above.
"""

import numpy as np

from .tools import write_csv, write_study

KELVIN, W, L, EOT = 10.0, 100e-9, 60e-9, 1.8e-9
COX, PHI = 3.453e-11 / EOT, 8.617e-5 * KELVIN
MU_M, Q_M, SVFB, CROSSOVER, PERIOD = 0.02, 0.012, 1.8e-9, 0.035, 0.07
DRAINS = (5e-4, 1e-3, 2e-3, 4e-3, 8e-3, 0.014, 0.02, 0.028, 0.04, 0.05, 0.07, 0.1)


def current(vg, vd, steps=0.0):
    along = vd * (np.arange(40) + 0.5) / 40
    drive = np.asarray(vg)[..., None] - 0.5 - 1.1 * along
    drive = drive + steps * np.exp(-vd / 0.004) * PERIOD / (2 * np.pi) * np.sin(
        2 * np.pi * drive / PERIOD
    )
    charge = COX * 0.008 * np.logaddexp(0, drive / 0.008)
    return W / L * vd * np.mean(2 * MU_M / (charge / Q_M + Q_M / charge) * charge, axis=-1)


def gm(vg, vd, steps=0.0):
    return (current(vg + 1e-6, vd, steps) - current(vg - 1e-6, vd, steps)) / 2e-6


def kf(vg, vd, steps=0.0):
    """Input-referred. The two laws meet at the crossover, for Vg = 0.7 V."""

    def mobility(vg, vd):
        return (
            np.sqrt(np.tanh(vd / (2 * PHI)))
            * current(vg, vd, steps) ** 1.5
            / gm(vg, vd, steps) ** 2
        )

    return SVFB * (1.0 if vd > CROSSOVER else mobility(vg, vd) / mobility(0.7, CROSSOVER))


BIASES = [(vg, vd) for vd in (5e-4, 0.05) for vg in np.arange(0.58, 0.95, 0.03)]
BIASES += [(0.7, vd) for vd in DRAINS[1:] if vd != 0.05]


def write_table(path, steps=0.0, seed=0):
    rows = np.array(
        [
            (vg, vd, current(vg, vd, steps), gm(vg, vd, steps), kf(vg, vd, steps))
            for vg, vd in BIASES
        ]
    )
    rows[:, 4] *= np.random.default_rng(seed).lognormal(0, 0.1, len(rows))
    return write_csv(
        path, vg=-rows[:, 0], vd=-rows[:, 1], id=-rows[:, 2], gm=rows[:, 3], kf=rows[:, 4]
    )


def write_nanowire(folder, steps=0.0, kind="svg"):
    """A study. Each spectrum has a Lorentzian whose corner rises with the gate voltage."""
    rng, gates, f = np.random.default_rng(0), np.arange(0.4, 1.0, 0.004), np.logspace(0, 5, 151)
    for k, vd in enumerate(DRAINS):
        measured = current(gates, vd, steps) * rng.normal(1, 1e-3, len(gates)) + rng.normal(
            0, 1e-13, len(gates)
        )
        write_csv(folder / "dc" / f"{k}.csv", vg=-gates, vd=-vd, id=-measured)
    for k, (vg, vd) in enumerate(BIASES):
        corner = 1e3 * 10 ** (2 * (vg - 0.7))
        psd = (
            kf(vg, vd, steps)
            * rng.lognormal(0, 0.1)
            * (1 / f + 1e-4 + 10 / corner / (1 + (f / corner) ** 2))
        )
        psd *= rng.gamma(50, 1 / 50, len(f)) * (gm(vg, vd, steps) ** 2 if kind == "sid" else 1)
        write_csv(folder / "noise" / f"{k}.csv", vg=-vg, vd=-vd, f=f, **{kind: psd})
    sections = {name: [{"files": f"{name}/*.csv", "w": W, "l": L}] for name in ("dc", "noise")}
    return write_study(folder, polarity="p", eot=EOT, temperature=KELVIN, **sections)

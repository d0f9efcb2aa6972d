"""The noise paper's FinFET, written out again with other tools than the product's.

The charge comes from Lambert's W, the series resistance from bisection, and the noise from moving
the flat-band voltage and differencing the terminal current.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import constants
from scipy.special import lambertw

from .tools import write_csv, write_study

W, LENGTHS, VD = 232e-9, (44e-9, 70e-9, 90e-9), 0.03
COX = 3.9 * constants.epsilon_0 / 1.2e-9
KT = constants.k * 300


@dataclass(frozen=True)
class FinFet:
    vt: float = 0.35
    n: float = 1.13
    mobility: float = 0.02
    theta10: float = 0.497
    theta2: float = 0.2
    rsd_w: float = 203e-6
    nt: float = 3.36e16
    omega: float = 5.29
    gamma: float = 1.0

    def beta(self, l):
        return self.mobility * COX * W / l

    def current(self, vg, l, shift=0.0):
        phi = KT / constants.e
        low, high = np.full(np.shape(vg), -80.0), np.zeros(np.shape(vg))
        for _ in range(56):
            current = np.exp((low + high) / 2)
            drop = np.minimum(current * self.rsd_w / W / 2, VD / 2)
            qs, qd = (
                self.n * phi * lambertw(np.exp(((vg - shift - self.vt) / self.n - v) / phi)).real
                for v in (drop, VD - drop)
            )
            q = (qs + qd) / 2
            mobility = (1 - self.omega * shift) / (1 + self.theta10 * q + self.theta2 * q * q)
            more = self.beta(l) * mobility * (qs - qd) * (q / self.n + phi) > current
            low, high = np.where(more, np.log(current), low), np.where(more, high, np.log(current))
        return current

    def gm(self, vg, l):
        return (self.current(vg + 1e-5, l) - self.current(vg - 1e-5, l)) / 2e-5

    def sid(self, vg, l, f):
        svfb = constants.e * KT * 1e-10 * self.nt * 1e6 / (W * l * COX**2)
        gain = (self.current(vg, l, 1e-5) - self.current(vg, l, -1e-5)) / 2e-5
        return svfb * gain**2 / f**self.gamma


PAPER = FinFet()


def write_family(
    folder,
    seed=0,
    truth=PAPER,
    sign=1,
    lengths=LENGTHS,
    gates=(0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    dies=1,
    step=0.02,
    kind="sid",
    averages=50,
    **keys,
):
    """A synthetic study with 0.1% current noise. Several dies differ in Vt and Nt."""
    rng = np.random.default_rng(seed)
    vg, f = np.arange(0, 1.101, step), np.logspace(0, 4, 121)
    sections = {"dc": [], "noise": []}
    for k, l in enumerate(lengths):
        draws = rng.normal(size=(dies, 2))
        for die, (a, b) in enumerate(draws - draws.mean(axis=0)):
            device = replace(truth, vt=truth.vt + 0.015 * a, nt=truth.nt * np.exp(0.5 * b))
            current = device.current(vg, l) * rng.normal(1, 1e-3, len(vg))
            write_csv(folder / f"dc{k}" / f"{die}.csv", vg=sign * vg, id=sign * current)
            if k == 0 and len(gates):
                bias = np.array(gates)[:, None]
                psd = device.sid(bias, l, f) + device.sid(bias, l, 5e3)
                psd *= rng.gamma(averages, 1 / averages, psd.shape)
                psd /= device.gm(bias, l) ** 2 if kind == "svg" else 1
                columns = {"vg": sign * bias.repeat(len(f)), "f": np.tile(f, len(gates))}
                write_csv(folder / "noise" / f"{die}.csv", **columns, **{kind: psd.ravel()})
        sections["dc"].append({"files": f"dc{k}/*.csv", "w": W, "l": l, "vd": VD})
    if len(gates):
        sections["noise"].append({"files": "noise/*.csv", "w": W, "l": lengths[0], "vd": VD})
    return write_study(folder, **sections | keys)

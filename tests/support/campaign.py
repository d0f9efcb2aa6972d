"""Synthetic BTI campaigns, simulated defect by defect with no code of the product's."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from trapcard.measurements.campaign import Condition, Group, Observation
from trapcard.physics.scaling import Site

from .finfet import LENGTHS, PAPER, VD, W, write_family

READ, STRESS = 0.55, 2.5
TIMES = (1, 10, 100, 1000)
T = 0.02 * np.arange(1, 5001)


@dataclass(frozen=True)
class Truth:
    """`uniform` makes the time constants independent and log-uniform. `leaky` defects also emit
    under stress. `vt_sigma` is the spread of fresh devices."""

    count: float = 30
    eta: float = 4e-3
    eta_sigma: float = 0.0
    uniform: bool = False
    leaky: bool = False
    permanent: float = 0.0
    vt_sigma: float = 0.0
    per_volt: float = 5.0
    energies: tuple = (0.4, 0.9)

    def defects(self, rng, scale=1.0):
        n = rng.poisson(self.count * scale)
        logs = rng.multivariate_normal([2.5, 1.0], [[6.25, 2.5], [2.5, 4.0]], n)
        logs = rng.uniform([-2, -3], [7, 5], (n, 2)) if self.uniform else logs
        logs[rng.random(n) < self.permanent, 1] = 40
        etas = rng.exponential(1, n)
        if self.eta_sigma:
            etas = rng.lognormal(0, self.eta_sigma, n) / np.exp(self.eta_sigma**2 / 2)
        return self.eta * etas, *(10**logs).T

    def after(self, defects, stress_time, vg=STRESS, kelvin=300):
        """Each defect's chance of being charged, and its emission time constant."""
        _, tau_c, tau_e = defects
        heat = np.exp(np.array(self.energies) * 11604.5 * (1 / kelvin - 1 / 300))
        tau_c, tau_e = tau_c * heat[0] * np.exp(self.per_volt * (STRESS - vg)), tau_e * heat[1]
        rate = 1 / tau_c + self.leaky / tau_e
        return -np.expm1(-stress_time * rate) / (tau_c * rate), tau_e

    def mean_shift(self, stress_time, t, **conditions):
        defects = self.defects(np.random.default_rng(0), 10_000)
        chance, tau_e = self.after(defects, stress_time, **conditions)
        return np.array([self.eta * chance @ np.exp(-x / tau_e) / 10_000 for x in np.atleast_1d(t)])

    def trace(self, defects, stress_time, rng, **conditions):
        """The emission times and etas of the charged defects."""
        chance, tau_e = self.after(defects, stress_time, **conditions)
        charged = rng.random(len(chance)) < chance
        return rng.exponential(tau_e)[charged], defects[0][charged]


def ideal_groups(truth, seed, conditions=TIMES, devices=100, same=False, limit=5e-4, zero=0.0):
    """A campaign as a perfect trace analysis would report it. `same` reuses the devices."""
    rng, groups = np.random.default_rng(seed), []
    population, times = [truth.defects(rng) for _ in range(devices)], np.geomspace(0.02, 100, 12)
    for g, condition in enumerate(conditions):
        stress_time, vg, kelvin = (condition, STRESS, 300) if np.isscalar(condition) else condition
        traces = []
        for k, defects in enumerate(
            population if same else (truth.defects(rng) for _ in population)
        ):
            emissions, etas = truth.trace(defects, stress_time, rng, vg=vg, kelvin=kelvin)
            shift = (emissions > times[:, None]) @ etas + rng.normal(zero, truth.vt_sigma)
            seen = (emissions > 0.02) & (emissions < 100) & (etas > limit / 2)
            name = f"{k}" if same else f"{g}-{k}"
            found = (emissions[seen], etas[seen], times, shift, np.empty((0, 3)))
            traces.append(Observation(name, (0.1, 100), limit, *found))
        site = Site(W, LENGTHS[0], kelvin)
        groups.append(Group(Condition(site, READ, VD, vg, stress_time, READ), traces, 3e-4, 1))
    return groups


def write_campaign(folder, truth, seed=0, devices=100, sign=1, rtn=1.0, **keys):
    """Files of a whole study, with 0.25 mV of noise and on average `rtn` traps per device."""
    rng, sections = np.random.default_rng(seed), []
    gate = np.linspace(0.1, 0.7, 601)
    fresh = PAPER.current(gate, LENGTHS[0])
    for stress_time in TIMES:
        (folder / f"{stress_time}s").mkdir(parents=True, exist_ok=True)
        for k in range(devices):
            emissions, etas = truth.trace(truth.defects(rng), stress_time, rng)
            shift = (emissions > T[:, None]) @ etas + rng.normal(0, 2.5e-4, len(T))
            for _ in range(rng.poisson(rtn)):
                switches = np.cumsum(rng.exponential(10 ** rng.uniform(-0.5, 0.3), 1000))
                state = (np.searchsorted(switches, T) + rng.integers(2)) % 2
                shift += rng.exponential(3e-3) * (state - 0.5)
            current = np.interp(READ - shift - rng.normal(0, truth.vt_sigma), gate, fresh)
            frame = pl.DataFrame({"t": T, "id": sign * current})
            frame.write_csv(folder / f"{stress_time}s" / f"{k}.csv", float_scientific=True)
        section = {"files": f"{stress_time}s/*.csv", "w": W, "l": LENGTHS[0], "vd": sign * VD}
        sections.append(
            section | {"vg": sign * READ, "stress_vg": sign * STRESS, "stress_time": stress_time}
        )
    return write_family(folder, gates=(), sign=sign, recovery=sections, **keys)

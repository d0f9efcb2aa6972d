"""Finds the spectra that disagree with their neighbours, and says what is likely wrong."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import theilslopes

from trapcard.common.arrays import Array, Index, group_close, robust_sigma
from trapcard.extraction.noise.biases import BiasLevel, with_files
from trapcard.physics.noise import flat_band_noise
from trapcard.physics.transistors import Transistors

#: Gate-referred noise that would take an Nt (cm^-3 eV^-1) outside this range is no transistor's.
_POSSIBLE_NT = 1e10, 1e25
#: A usual Nt, to guess the unit of a spectrum that has no sound neighbour.
_USUAL_NT = 3e17
#: No law, and no spread of devices, leaves a gap of this ln factor among the levels of a study.
_GAP = math.log(300)
#: A level is left out from this ln factor (6 dB) off the trend of its neighbours...
_OFF_TREND = math.log(4)
#: ...unless it is within this ln factor of the next one.
_FOLLOWS = math.log(3)
_NEIGHBOURS = 4
_PREFIXES = {3: "m", 6: "u", 9: "n", 12: "p"}


@dataclass(frozen=True)
class LeftOut:
    """A spectrum whose flicker noise is `factor` times what the others lead one to expect."""

    level: BiasLevel
    factor: float
    cause: str

    @property
    def warning(self) -> str:
        """The spectrum, the evidence and the likely cause."""
        evidence = f"its noise power is {self.factor:.2g} times that expected"
        return f"left out {with_files(self.level.point)}: {evidence}. {self.cause}"


@dataclass(frozen=True)
class _Table:
    """Per level: ln of the Nt that its Svg implies, its gm, and what places it among the others.

    `drive` is ln Id, or where that is unknown, Vg in units of 0.1 V.
    """

    levels: Sequence[BiasLevel]
    height: Array
    gm: Array
    drive: Array


def _table(
    levels: Sequence[BiasLevel], transistors: Transistors | None, cox: float, gamma: float
) -> _Table:
    rows = []
    for level in levels:
        site, s = level.point.site, level.point.spectrum
        current, gm = s.id, s.gm
        if transistors:
            state = transistors.at(site, *s.bias)
            current, gm = float(state.id[0]), gm if gm > 0 else float(state.gm[0])
        height = level.log_level(gamma)
        if not level.resolved:  # all that is known is that the flicker noise is no higher
            lowest = np.flatnonzero(level.fit.used)[: max(level.fit.used.sum() // 10, 3)]
            height = math.log(np.median((s.psd * s.f**gamma)[lowest]))
        height -= math.log(flat_band_noise(1.0, site.w * site.l, cox, site.temperature))
        if s.kind == "sid":
            height -= 2 * math.log(gm) if gm > 0 else math.nan
        rows.append((height, gm, math.log(current) if current > 0 else s.vg / 0.1))
    height, gm, drive = np.array(rows).T
    return _Table(levels, height, gm, drive)


def _gross(table: _Table) -> Iterator[tuple[int, float]]:
    """Levels that are impossible or far from all others, and their ln factors."""
    resolved = np.array([level.resolved for level in table.levels]) & np.isfinite(table.height)
    low, high = np.log(_POSSIBLE_NT)
    kelvin = np.array([level.point.site.temperature for level in table.levels])
    for temperature in np.unique(kelvin):
        rows = np.flatnonzero(resolved & (kelvin == temperature))
        possible = rows[(table.height[rows] > low) & (table.height[rows] < high)]
        possible = possible[np.argsort(table.height[possible])]
        groups = np.split(possible, np.flatnonzero(np.diff(table.height[possible]) > _GAP) + 1)
        centres = [np.median(table.height[g]) if len(g) else math.log(_USUAL_NT) for g in groups]
        main = max(
            range(len(groups)),
            key=lambda k: (len(groups[k]), -abs(centres[k] - math.log(_USUAL_NT))),
        )
        for k in np.setdiff1d(rows, groups[main]).tolist():
            yield k, float(table.height[k] - centres[main])


def _from_trend(table: _Table, k: int, others: Index) -> tuple[float, float]:
    """How far level `k` lies from the line through its neighbours, and how far it may.

    It may also follow the next one on either side, as laws can bend or step.
    """
    distance = table.drive[others] - table.drive[k]
    near = np.argsort(np.abs(distance))[:_NEIGHBOURS]
    x, y = distance[near], table.height[others][near]
    slope = theilslopes(y, x).slope if len(x) > 2 and np.ptp(x) > 0 else 0.0
    expected = float(np.median(y - slope * x))
    allowed = _OFF_TREND + 3 * robust_sigma(y - slope * x - expected)
    off = float(table.height[k] - expected)
    adjacent = [y[side][0] for side in (x <= 0, x > 0) if side.any()]
    follows = np.abs(table.height[k] - np.array(adjacent)).min() < _FOLLOWS
    return off, math.inf if follows else allowed


def _off_trend(table: _Table, alive: set[int]) -> tuple[int, float] | None:
    """The level that lies furthest off, along both the gate and the drain where both were swept."""
    spectra = [level.point.spectrum for level in table.levels]
    devices = [(level.point.site, level.point.spectrum.vb) for level in table.levels]
    sweeps = (
        group_close(np.array([s.vd for s in spectra]), 0, 0.02),
        group_close(np.array([s.vg for s in spectra]), 2e-3),
    )
    found = []
    for k in sorted(alive):
        peers = [j for j in alive - {k} if devices[j] == devices[k] and table.levels[j].resolved]
        lines = [np.array([j for j in peers if held[j] == held[k]]) for held in sweeps]
        trends = [_from_trend(table, k, line) for line in lines if len(line) > 1]
        if trends and all(abs(off) > allowed for off, allowed in trends):
            off = min((off for off, _ in trends), key=abs)
            found += [(k, off)] if table.levels[k].resolved or off < 0 else []
    return max(found, key=lambda item: abs(item[1]), default=None)


def _from_nearest(table: _Table, k: int, alive: set[int], otherwise: float) -> float:
    """ln of level `k` over the sound one of the same device that is nearest in bias, if any."""
    peers = [j for j in alive if table.levels[j].point.site == table.levels[k].point.site]
    nearest = min(peers, key=lambda j: abs(table.drive[j] - table.drive[k]), default=None)
    return otherwise if nearest is None else float(table.height[k] - table.height[nearest])


def _cause(level: BiasLevel, off: float, gm: float, gamma: float, slack: float) -> str:
    """The mistake that explains a ln factor `off` to within `slack`."""
    unit = "A" if level.point.spectrum.kind == "sid" else "V"
    if level.resolved and abs(abs(math.log2(level.fit.gamma.value / gamma)) - 1) < 0.3:
        return "Its slope is half or twice the others': check `amplitude`."
    for power, prefix in _PREFIXES.items():
        if abs(off - 2 * power * math.log(10)) < slack:
            return (
                f"A factor of 1e{power} in amplitude is a unit: if the file is in {prefix}{unit}, "
                f'give it a section with unit = "{prefix}{unit}/sqrt(Hz)".'
            )
    if gm > 0 and abs(abs(off) - 2 * abs(math.log(gm))) < slack < abs(off):
        return "That is about gm squared: check `density`."
    if abs(off) > _GAP:
        return "A factor this large is a unit or a gain: check `unit` and `gain`."
    return "Check its gain, its bias and the probes' contact."


def find_outliers(
    levels: Sequence[BiasLevel], transistors: Transistors | None, cox: float
) -> list[LeftOut]:
    """The spectra to leave out. `cox` is in F/m^2."""
    levels = [level for level in levels if not level.fit.drift]
    gammas = [level.fit.gamma.value for level in levels if level.resolved]
    if not gammas:
        return []
    gamma = float(np.median(gammas))
    table = _table(levels, transistors, cox, gamma)
    gross = dict(_gross(table))
    found = dict(gross)
    alive = set(np.flatnonzero(np.isfinite(table.height + table.drive)).tolist()) - found.keys()
    while worst := _off_trend(table, alive):
        found[worst[0]] = worst[1]
        alive.remove(worst[0])
    found = {
        k: _from_nearest(table, k, alive, off) if k in gross else off for k, off in found.items()
    }
    slack = math.log(5 if alive else 300)
    return [
        LeftOut(levels[k], math.exp(off), _cause(levels[k], off, table.gm[k], gamma, slack))
        for k, off in sorted(found.items())
    ]

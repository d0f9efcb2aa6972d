"""Finds the spectra that disagree with their neighbours, and says what is likely wrong.

Spectra of every size and kind are compared by the trap density Nt that each would imply. An
*offset* is ln of a spectrum's noise power over that which the others lead one to expect.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.stats import theilslopes

from trapcard.common.arrays import robust_sigma
from trapcard.extraction.noise.biases import (
    VG_PER_E_FOLD,
    BiasLevel,
    drain_groups,
    gate_groups,
    with_files,
)
from trapcard.physics.noise import flat_band_noise
from trapcard.physics.transistors import Transistors

# All of these values were chosen, not derived.
#: Gate-referred noise that would take an Nt [cm^-3 eV^-1] outside this range is no transistor's.
_MIN_LOG_NT, _MAX_LOG_NT = math.log(1e10), math.log(1e25)
#: ln of a usual Nt, to guess the unit of a spectrum that has no sound neighbour.
_USUAL_LOG_NT = math.log(3e17)
#: No law, and no spread of devices, leaves a gap of this ln factor among the levels of a study.
_GAP = math.log(300)
#: A level is left out from this ln factor (6 dB) off the trend of its neighbours, plus so many
#: times their scatter about it...
_OFF_TREND, _TREND_SIGMAS = math.log(4), 3
#: ...unless it is within this ln factor of the next one.
_FOLLOWS = math.log(3)
#: A trend is drawn through the nearest few biases, over which a law is nearly straight.
_NEIGHBOURS = 4
#: Hidden flicker noise is bounded by the lowest tenth of the bins, and by three at least.
_LOW_END_DIVISOR, _MIN_LOW_END_BINS = 10, 3
#: A mistake explains an offset if it comes within this ln factor of it. With no sound spectrum,
#: the offset is from a usual Nt, and is known far less well.
_TOLERANCE, _TOLERANCE_ALONE = math.log(5), math.log(300)
#: A gamma counts as half or twice the others' within this many octaves (23%).
_SLOPE_TOLERANCE = 0.3

#: The SI prefixes in which an amplitude may have been written, by their negative power of ten.
_PREFIXES = {3: "m", 6: "u", 9: "n", 12: "p"}


@dataclass(frozen=True)
class LeftOut:
    """A spectrum that disagrees with the others.

    Attributes
    ----------
    level : the spectrum and its fit
    factor : its flicker noise power over what the others lead one to expect
    cause : the likely mistake, as advice to the user
    """

    level: BiasLevel
    factor: float
    cause: str

    @property
    def warning(self) -> str:
        """The spectrum, the evidence and the likely cause."""
        evidence = f"its noise power is {self.factor:.2g} times that expected"
        return f"left out {with_files(self.level.point)}: {evidence}. {self.cause}"


@dataclass(frozen=True, eq=False)
class _ImpliedNt:
    """One spectrum, in the terms in which it is compared. What is unknown is NaN.

    Attributes
    ----------
    level : the spectrum and its fit
    resolved : whether its flicker noise shows. If not, `log_nt` is an upper bound.
    log_nt : ln of the Nt [cm^-3 eV^-1] that would give its Svg as flat-band noise
    gm : transconductance [S]
    drive : ln Id [A], or where that is unknown, Vg on a like scale
    """

    level: BiasLevel
    resolved: bool
    log_nt: float
    gm: float
    drive: float


#: For one kind of sweep, a key that the spectra along the same sweep share.
_SweepKeys: TypeAlias = Mapping[_ImpliedNt, Hashable]


class _TrendTest(NamedTuple):
    """A level's offset from the trend of its neighbours, and whether that is too large."""

    offset: float
    is_outlier: bool


def find_outliers(
    levels: Sequence[BiasLevel], transistors: Transistors | None, cox: float
) -> list[LeftOut]:
    """The spectra to leave out: those far from all others, and then those off their own trend.

    Parameters
    ----------
    levels : the fitted spectra of a study. Those that are drift are not judged.
    transistors : the DC model, if there is one
    cox : oxide capacitance [F/m^2]
    """
    gammas = [level.fit.gamma.value for level in levels if level.resolved]
    if not gammas:
        return []
    gamma = float(np.median(gammas))
    entries = [_implied_nt(own, transistors, cox, gamma) for own in levels if not own.fit.drift]
    gross = _gross_outliers(entries)
    rest = [own for own in entries if own not in gross and math.isfinite(own.log_nt + own.drive)]
    offsets = _trend_outliers(rest, _sweep_keys(entries))
    sound = [entry for entry in rest if entry not in offsets]
    for entry, offset in gross.items():
        nearest = _nearest_in_bias(entry, sound)
        offsets[entry] = entry.log_nt - nearest.log_nt if nearest else offset
    tolerance = _TOLERANCE if sound else _TOLERANCE_ALONE
    return [
        LeftOut(
            level=entry.level,
            factor=math.exp(offsets[entry]),
            cause=_likely_cause(entry, offsets[entry], gamma, tolerance),
        )
        for entry in entries
        if entry in offsets
    ]


def _implied_nt(
    level: BiasLevel, transistors: Transistors | None, cox: float, gamma: float
) -> _ImpliedNt:
    site, spectrum = level.point.site, level.point.spectrum
    current, gm = spectrum.id, spectrum.gm
    if transistors:
        state = transistors.at(site, *spectrum.bias)
        current = state.id.item()
        gm = gm if gm > 0 else state.gm.item()
    log_kf = level.log_level(gamma) if level.resolved else _log_kf_bound(level, gamma)
    log_nt = log_kf - math.log(flat_band_noise(1.0, site.w * site.l, cox, site.temperature))
    if spectrum.kind == "sid":
        log_nt -= 2 * math.log(gm) if gm > 0 else math.nan
    drive = math.log(current) if current > 0 else spectrum.vg / VG_PER_E_FOLD
    return _ImpliedNt(level=level, resolved=level.resolved, log_nt=log_nt, gm=gm, drive=drive)


def _log_kf_bound(level: BiasLevel, gamma: float) -> float:
    """ln of the Kf that would make up all of the lowest bins. Hidden flicker noise is no higher."""
    spectrum, used = level.point.spectrum, np.flatnonzero(level.fit.used)
    lowest = used[: max(len(used) // _LOW_END_DIVISOR, _MIN_LOW_END_BINS)]
    return math.log(np.median((spectrum.psd * spectrum.f**gamma)[lowest]))


def _gross_outliers(entries: Sequence[_ImpliedNt]) -> dict[_ImpliedNt, float]:
    """The offsets of levels that are impossible, or far from the others at their temperature."""
    judged = [entry for entry in entries if entry.resolved and math.isfinite(entry.log_nt)]
    offsets: dict[_ImpliedNt, float] = {}
    for temperature in {entry.level.point.site.temperature for entry in judged}:
        own = [entry for entry in judged if entry.level.point.site.temperature == temperature]
        cluster = _main_cluster(own)
        centre = _centre(cluster) if cluster else _USUAL_LOG_NT
        offsets |= {entry: entry.log_nt - centre for entry in own if entry not in cluster}
    return offsets


def _main_cluster(entries: Sequence[_ImpliedNt]) -> list[_ImpliedNt]:
    """The largest group of possible levels with no gap in it. A tie goes to the more usual Nt."""
    possible = [entry for entry in entries if _MIN_LOG_NT < entry.log_nt < _MAX_LOG_NT]
    clusters: list[list[_ImpliedNt]] = []
    previous = -math.inf
    for entry in sorted(possible, key=lambda entry: entry.log_nt):
        if entry.log_nt - previous > _GAP:
            clusters.append([])
        clusters[-1].append(entry)
        previous = entry.log_nt
    return max(
        clusters,
        key=lambda cluster: (len(cluster), -abs(_centre(cluster) - _USUAL_LOG_NT)),
        default=[],
    )


def _centre(cluster: Sequence[_ImpliedNt]) -> float:
    return float(np.median([entry.log_nt for entry in cluster]))


def _sweep_keys(entries: Sequence[_ImpliedNt]) -> list[_SweepKeys]:
    """The keys of the gate sweeps, which hold Vd, and of the drain sweeps, which hold Vg."""
    spectra = [entry.level.point.spectrum for entry in entries]
    held_vd = drain_groups(np.array([spectrum.vd for spectrum in spectra]))
    held_vg = gate_groups(np.array([spectrum.vg for spectrum in spectra]))
    return [
        {
            entry: (entry.level.point.site, spectrum.vb, held)
            for entry, spectrum, held in zip(entries, spectra, groups.tolist(), strict=True)
        }
        for groups in (held_vd, held_vg)
    ]


def _trend_outliers(
    entries: Sequence[_ImpliedNt], sweeps: Sequence[_SweepKeys]
) -> dict[_ImpliedNt, float]:
    """The offsets of levels that lie off their neighbours' trend.

    The worst is removed first and the rest are judged anew, as it spoils their trends too.
    """
    remaining = list(entries)
    outliers: dict[_ImpliedNt, float] = {}
    while True:
        judged = {entry: _offset_if_outlier(entry, remaining, sweeps) for entry in remaining}
        offsets = {entry: offset for entry, offset in judged.items() if offset is not None}
        if not offsets:
            return outliers
        worst = max(offsets, key=lambda entry: abs(offsets[entry]))
        outliers[worst] = offsets[worst]
        remaining.remove(worst)


def _offset_if_outlier(
    entry: _ImpliedNt,
    entries: Sequence[_ImpliedNt],
    sweeps: Sequence[_SweepKeys],
) -> float | None:
    """The smaller offset of a level that is off the trend of every sweep through it."""
    others = [other for other in entries if other is not entry and other.resolved]
    tests = []
    for sweep in sweeps:
        neighbours = [other for other in others if sweep[other] == sweep[entry]]
        if len(neighbours) > 1:
            tests.append(_test_trend(entry, neighbours))
    if not tests or not all(test.is_outlier for test in tests):
        return None
    offset = min((test.offset for test in tests), key=abs)
    # An upper bound can only show that a level is too low.
    return offset if entry.resolved or offset < 0 else None


def _test_trend(entry: _ImpliedNt, neighbours: Sequence[_ImpliedNt]) -> _TrendTest:
    """Compare a level with the Theil-Sen line through its nearest neighbours in a sweep.

    It may instead follow the next one on either side, as laws can bend or step.
    """
    distance = np.array([other.drive - entry.drive for other in neighbours])
    nearest = np.argsort(np.abs(distance))[:_NEIGHBOURS]
    x, y = distance[nearest], np.array([other.log_nt for other in neighbours])[nearest]
    slope = theilslopes(y, x).slope if len(x) > 2 and np.ptp(x) > 0 else 0.0
    expected = float(np.median(y - slope * x))
    allowed = _OFF_TREND + _TREND_SIGMAS * robust_sigma(y - slope * x - expected)
    adjacent = [y[side][0] for side in (x <= 0, x > 0) if side.any()]
    follows = any(abs(entry.log_nt - log_nt) < _FOLLOWS for log_nt in adjacent)
    offset = entry.log_nt - expected
    return _TrendTest(offset, is_outlier=abs(offset) > allowed and not follows)


def _nearest_in_bias(entry: _ImpliedNt, others: Sequence[_ImpliedNt]) -> _ImpliedNt | None:
    """That of the others which is of the same site and nearest in drive, if any is."""
    same_site = [other for other in others if other.level.point.site == entry.level.point.site]
    return min(same_site, key=lambda other: abs(other.drive - entry.drive), default=None)


def _likely_cause(entry: _ImpliedNt, offset: float, gamma: float, tolerance: float) -> str:
    """The mistake that explains an offset to within `tolerance`. `gamma` is the others'."""
    octaves = abs(math.log2(entry.level.fit.gamma.value / gamma))
    if entry.resolved and abs(octaves - 1) < _SLOPE_TOLERANCE:
        return "Its slope is half or twice the others': check `amplitude`."
    unit = "A" if entry.level.point.spectrum.kind == "sid" else "V"
    for power, prefix in _PREFIXES.items():
        if abs(offset - 2 * power * math.log(10)) < tolerance:
            return (
                f"A factor of 1e{power} in amplitude is a unit: if the file is in {prefix}{unit}, "
                f'give it a section with unit = "{prefix}{unit}/sqrt(Hz)".'
            )
    size = abs(offset)
    if entry.gm > 0 and size > tolerance and abs(size - 2 * abs(math.log(entry.gm))) < tolerance:
        return "That is about gm squared: check `density`."
    if size > _GAP:
        return "A factor this large is a unit or a gain: check `unit` and `gain`."
    return "Check its gain, its bias and the probes' contact."

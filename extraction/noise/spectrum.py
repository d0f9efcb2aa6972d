"""Takes a spectrum apart: ``white + kf / f^gamma + sum(plateau / (1 + (f/corner)^2))``."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.interference import find_pick_up, stretches
from trapcard.extraction.noise.lines import find_lines, local_level, normal_score
from trapcard.extraction.noise.whittle import HIGH_PASS, LOW_PASS, SHELF, Bins, Shape
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import serial_inflation, student
from trapcard.measurements.scatter import spectrum_scatter
from trapcard.physics.noise import two_point_kf

#: The deviance that a Lorentzian must gain: chance gives that once in some 300 spectra.
_PRICE = 14.0
_MAX_LORENTZIANS, _BINS_PER_DECADE = 6, 25
#: A filter's bins are left out where it passes less than this.
_ROLLED_OFF = 0.5
DRIFT_EXPONENT = 1.55


@dataclass(frozen=True)
class Lorentzian:
    """Plateau, in the spectrum's unit, and corner frequency (Hz)."""

    plateau: Estimate
    corner: Estimate


@dataclass(frozen=True)
class SpectrumFit:
    """The parts of a spectrum, in its own unit.

    `lines`, the stretches of `pick_up` and the ends beyond `low_pass` and `high_pass` (all in Hz)
    were left out; `used` marks the rest. `drift` says that the low end falls too steeply for
    flicker noise. `trend_p` is the chance of residuals as uneven along frequency as these. At the
    frequency `pivot` the flicker level is independent of gamma, and has the relative error
    `level_error`.
    """

    white: Estimate
    kf: Estimate
    gamma: Estimate
    kf_two_point: float | None
    lines: tuple[float, ...]
    low_pass: float | None
    high_pass: float | None
    drift: bool
    scatter: float
    trend_p: float
    pivot: float
    level_error: float
    lorentzians: tuple[Lorentzian, ...] = field(repr=False)
    used: Mask = field(repr=False)
    gain: Array = field(repr=False)
    pick_up: tuple[Window, ...] = ()

    def flicker(self, f: Array) -> Array:
        """The flicker part."""
        return self.kf.value / f**self.gamma.value

    def bumps(self, f: Array) -> Array:
        """The Lorentzians' part."""
        return sum(
            (x.plateau.value / (1 + (f / x.corner.value) ** 2) for x in self.lorentzians), 0 * f
        )


def _bin_scatter(psd: Array) -> float:
    """One bin's relative deviation, 1/sqrt(averages), from that of its logarithm."""
    return max((0.5 + spectrum_scatter(psd) ** -2) ** -0.5, 2e-3)


def _binned(x: Array, y: Array, background: Array, sigma: float, drift: bool) -> Bins:
    """Dense bins are averaged, which is quick and loses nothing."""
    first = np.unique(np.floor((x - x[0]) * (_BINS_PER_DECADE / math.log(10))), return_index=True)[
        1
    ]
    first = first if len(x) > 150 and len(first) > 20 else np.arange(len(x))
    count = np.diff(first, append=len(x))
    means = (np.add.reduceat(values, first) / count for values in (x, y, background))
    return Bins(
        next(means), next(means), next(means), count / sigma**2, (2.0, 0.3) if drift else (1.0, 0.5)
    )


def _is_drift(x: Array, y: Array) -> bool:
    """Steep from the lowest bin on, with no sign of a plateau."""
    slopes = []
    for decades in (1, 2):
        part = x < x[0] + decades * math.log(10)
        if part.sum() < 5:
            return False
        slopes.append(-np.polyfit(x[part], np.log(y[part]), 1, w=np.sqrt(np.gradient(x[part])))[0])
    return bool(slopes[0] > DRIFT_EXPONENT and slopes[1] > DRIFT_EXPONENT)


def _more_lorentzians(bins: Bins, shape: Shape) -> list[Shape]:
    """Starts at the two corners where one more would help most."""
    x, total = bins.x, shape.evaluate(bins.x, bins.background)[0]
    corners = np.linspace(x[0] + 0.3, x[-1], max(round(2 * np.ptp(x)), 3))
    size, score = bins.promise(shape, shape.gain(x) / (1 + np.exp(2 * (x - corners[:, None]))))
    padded = np.pad(score, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((score >= padded[:-2]) & (score > padded[2:]) & (score > 1.5))
    plateaus = np.minimum(size, 2 * np.interp(corners, x, total))
    best = peaks[np.argsort(-score[peaks])][: 2 if shape.lorentzians < _MAX_LORENTZIANS else 0]
    starts = [shape.with_lorentzian(math.log(plateaus[k]), corners[k]) for k in best]
    if shape.p[2] > 1.25 and not shape.lorentzians:  # a steep power law may be a Lorentzian's tail
        flatter = Shape(
            np.concatenate([[shape.p[0], math.log(0.3 * bins.y[0]) + x[0], 1.0], shape.p[3:]]),
            0,
            shape.filters,
        )
        starts.append(flatter.with_lorentzian(math.log(0.5 * bins.y[0]), x[0] + 1.2))
    return starts


def _filters(bins: Bins, shape: Shape) -> list[Shape]:
    """Starts with a roll-off at an end that droops, or in place of a Lorentzian with no floor."""
    x, total, options = bins.x, shape.evaluate(bins.x, bins.background)[0], []
    ends = {LOW_PASS: x[-1], HIGH_PASS: x[0]}
    tilts = np.array([-total * np.exp(3 * side * (x - end)) for side, end in ends.items()])
    for (side, end), droop in zip(ends.items(), bins.promise(shape, tilts)[1], strict=True):
        if side not in shape.filters and droop > 2.5:
            p = np.append(shape.p, [end - 0.5 * side, 1.5])
            options.append(Shape(p, shape.lorentzians, (*shape.filters, side)))
    if shape.lorentzians and LOW_PASS not in shape.filters and shape.p[0] < 0.5 * total[-1]:
        last = int(np.argmax(shape.pairs[: shape.lorentzians, 1]))
        (plateau, corner), rest = shape.pairs[last], shape.without(last)
        p = np.concatenate([[math.exp(plateau)], rest.p[1:], [corner, 1.0]])
        options += (
            [Shape(p, rest.lorentzians, (*rest.filters, LOW_PASS))] if corner > x[-1] - 3 else []
        )
    if shape.lorentzians and not shape.filters and shape.p[0] > 0.5 * total[-1]:
        # A fall that is steeper than a Lorentzian's, down to a floor that comes after the filter.
        last = int(np.argmax(shape.pairs[:, 1]))
        rest, corner = shape.without(last), shape.pairs[last, 1] + 1
        p = np.append(rest.p, [corner, 1.0])
        p[1:3] = math.log(np.interp(corner - 1, x, total)) + corner - 1, 1.0
        options += [Shape(p, rest.lorentzians, (SHELF,))] if _ragged(bins, shape) else []
    return options


def _ragged(bins: Bins, shape: Shape) -> bool:
    residuals = (bins.y / shape.evaluate(bins.x, bins.background)[0] - 1) * np.sqrt(bins.weight)
    return serial_inflation(residuals) > 1


def _choose(bins: Bins, start: Shape, shape: Shape) -> Shape:
    """Select from `shape`. A Lorentzian at the low end may be flicker noise behind a high-pass."""
    found = _select(bins, shape)
    if not np.any(found.pairs[: found.lorentzians, 1] < bins.x[0] + 2.5):
        return found
    other = _select(bins, Shape(np.append(start.p, [bins.x[0] + 0.5, 1.5]), 0, (HIGH_PASS,)))
    if other.p[2] > DRIFT_EXPONENT:
        return found
    return min(found, other, key=lambda option: bins.fit(option, 0)[1] + _price(option))


def _select(bins: Bins, shape: Shape) -> Shape:
    """Add the part that pays most, and drop any that no longer pays, until nothing changes."""

    def best(starts: Iterable[Shape], rounds: int = 40) -> tuple[Shape, float]:
        fits = [
            bins.fit(start, rounds) for start in starts if len(start.p) < max(len(bins.x) / 2, 4)
        ]
        fits = [
            fit for fit in fits if HIGH_PASS not in fit[0].filters or fit[0].p[2] < DRIFT_EXPONENT
        ]
        return min(fits, key=lambda fit: fit[1] + _price(fit[0]), default=(shape, math.inf))

    def pays(new: Shape, new_cost: float) -> bool:
        # Correlated or uneven bins scatter beyond their weights, and then prove less.
        spread = max(min(new_cost, cost) / max(len(bins.x) - len(new.p), 1), 1.0)
        return (cost - new_cost) / spread > _price(new) - _price(shape)

    shape, cost = bins.fit(shape)
    for _ in range(2 * _MAX_LORENTZIANS):
        new = best(_more_lorentzians(bins, shape))
        if not pays(*new) and not pays(*(new := best(_filters(bins, shape)))):
            break
        shape, cost = new
        while len(shape.pairs) > 1 and pays(
            *(new := best(map(shape.without, range(len(shape.pairs))), 15))
        ):
            shape, cost = new
    return shape


def _price(shape: Shape) -> float:
    return _PRICE * len(shape.pairs) + 1.0 * len(shape.filters)


def _trend(x: Array, score: Array) -> float:
    """The p-value of the mean residuals of quarter decades, against the scatter within them."""
    band = np.unique(np.floor((x - x[0]) * 4 / math.log(10)), return_inverse=True)[1]
    count = np.bincount(band)
    means = np.bincount(band, score) / count
    within = score - means[band]
    if len(x) < len(count) + 5 or not within.any():
        return 1.0
    variance = within @ within / (len(x) - len(count)) * serial_inflation(within) ** 2
    return float(chdtrc(max(len(count) - 3, 1), count @ means**2 / variance))


def _two_point(
    f: Array, psd: Array, used: Mask, lorentzians: tuple[Lorentzian, ...]
) -> float | None:
    """The paper's estimate, from two bands below the first corner."""
    top = min((x.corner.value / 2 for x in lorentzians), default=f[0] * 30)
    rows = np.flatnonzero(used & (f < top))
    if len(rows) < 4:
        return None
    (f1, y1), (f2, y2) = (
        (f[part].mean(), (psd * f)[part].mean()) for part in np.array_split(rows, 2)
    )
    return two_point_kf(f1, y1 / f1, f2, y2 / f2)


def fit_spectrum(
    f: Array,
    psd: Array,
    band: Window | None = None,
    background: Array | None = None,
    plain: bool = False,
    usual_gamma: float | None = None,
) -> SpectrumFit:
    """Choose the number of Lorentzians by likelihood.

    A measured `background` is part of the model, which subtracts it without making any bin
    negative. A `plain` fit has white and flicker noise alone, and takes for pick-up whatever
    stands out above them, or above flicker noise of the device's `usual_gamma`.
    """
    inside = (f >= band[0]) & (f <= band[1]) if band else np.ones(len(f), dtype=bool)
    if inside.sum() < 5:
        raise DataError("fewer than 5 bins lie in the band", "Widen it.")
    pick_up = find_pick_up(f, psd, inside, background, plain=plain, gamma=usual_gamma)
    inside = inside & ~pick_up
    centre, unit = (
        float(np.log(f[inside][[0, -1]]).mean()),
        float(np.exp(np.log(psd[inside]).mean())),
    )
    x, y = np.log(f) - centre, psd / unit
    extra = np.zeros(len(f)) if background is None else background / unit
    sigma = _bin_scatter(psd)
    masked, lines = find_lines(f, y / local_level(f, y), sigma)
    used = inside & ~masked if np.sum(inside & ~masked) >= 5 else inside
    drift = _is_drift(x[used], y[used])
    few = max(int(used.sum()) // 10, 2)
    start = float(np.mean((np.log(y) + (1 + drift) * x)[used][:few]))
    shape = first = Shape(np.array([0.5 * float(y[used][-few:].min()), start, 1.0 + drift]))
    for _ in range(3):
        bins = _binned(x[used], y[used], extra[used], _bin_scatter(psd[used]), drift)
        shape = bins.fit(shape)[0] if plain else _choose(bins, first, shape)
        ratio = y / shape.evaluate(x, extra)[0]
        sigma = rms(ratio[used] - 1) * math.sqrt(used.sum() / max(used.sum() - len(shape.p), 1))
        masked, lines = find_lines(f, ratio, sigma)
        kept = inside & ~masked & (shape.gain(x) > _ROLLED_OFF / 3)
        if kept.sum() < 5 + len(shape.p) or np.array_equal(kept, used):
            break
        used = kept
    if shape.lorentzians and not drift:
        # Between Lorentzians little of the 1/f part may show, so gamma leans on its usual value.
        bins = replace(bins, exponent=(1.0, 0.1))
        shape = bins.fit(shape)[0]

    total, slopes = shape.evaluate(bins.x, bins.background)
    residuals, dof = (bins.y / total - 1) * np.sqrt(bins.weight), max(len(total) - len(shape.p), 1)
    scale = (
        max(float(residuals @ residuals) / dof, 1e-6)
        * (student(dof) * serial_inflation(residuals)) ** 2
    )
    covariance = np.linalg.inv(replace(bins, weight=bins.weight / scale).information(slopes))
    error, p, gain = np.sqrt(covariance.diagonal().clip(0)), shape.p, shape.gain(x)

    def logarithmic(k: int, factor: float) -> Estimate:
        return Estimate(factor * math.exp(p[k]), factor * math.exp(p[k]) * float(error[k]))

    def level_error(at: float) -> float:
        return math.sqrt(
            max(covariance[1, 1] - 2 * at * covariance[1, 2] + at**2 * covariance[2, 2], 1e-12)
        )

    pairs = [
        (logarithmic(k, unit), logarithmic(k + 1, math.exp(centre)))
        for k in range(3, 3 + 2 * shape.lorentzians, 2)
    ]
    lorentzians = tuple(
        sorted((Lorentzian(*pair) for pair in pairs), key=lambda item: item.corner.value)
    )
    corners = {
        side: math.exp(centre + row[0])
        for side, row in zip(shape.filters, shape.pairs[shape.lorentzians :], strict=True)
    }
    pivot = float(np.clip(covariance[1, 2] / covariance[2, 2], x[0] - 2, x[-1] + 2))
    kf = unit * math.exp(p[1] + p[2] * centre)
    ratio = y / shape.evaluate(x, extra)[0]
    passed = used & (gain > _ROLLED_OFF) if np.any(used & (gain > _ROLLED_OFF)) else used
    return SpectrumFit(
        Estimate(max(float(p[0]), 0.0) * unit, float(error[0]) * unit),
        Estimate(kf, kf * level_error(-centre)),
        Estimate(float(p[2]), float(error[2])),
        _two_point(f, (psd - extra * unit) / gain, passed, lorentzians),
        tuple(line for line in lines if f[inside][0] <= line <= f[inside][-1]),
        corners.get(LOW_PASS, corners.get(SHELF)),
        corners.get(HIGH_PASS),
        bool(drift or p[2] - error[2] > DRIFT_EXPONENT),
        sigma,
        _trend(x[passed], normal_score(ratio[passed], max(sigma, 1e-6))),
        math.exp(centre + pivot),
        level_error(pivot),
        lorentzians,
        passed,
        shape.evaluate(x, 0 * x)[0]
        / Shape(p[: 3 + 2 * shape.lorentzians], shape.lorentzians).evaluate(x, 0 * x)[0],
        stretches(f, pick_up),
    )


def remarks(fit: SpectrumFit) -> list[str]:
    """What deserves a warning."""
    notes = {
        f"a fall as 1/f^{fit.gamma.value:.2f} is drift, not flicker noise": fit.drift,
        "the residuals have a trend along frequency": fit.trend_p < 0.002 and fit.scatter > 0.01,
        "Kf is poorly determined": (fit.kf.stderr or 0) > 0.5 * fit.kf.value,
    }
    notes["stretches of pick-up are left out of the fit"] = bool(fit.pick_up)
    for end, corner in (("above", fit.low_pass), ("below", fit.high_pass)):
        notes[f"the amplifier rolls off {end} {corner or 0:.3g} Hz"] = bool(corner)
    return [note for note, applies in notes.items() if applies]

"""The white floor: the device's thermal noise, which is then modelled, or the set-up's."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, rms
from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.exponents import Exponents
from trapcard.extraction.statistics import covariance_modes, f_test, norm, student
from trapcard.physics.noise import thermal_noise
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

#: No channel and gate make more than this many times the ideal thermal noise.
MAX_OVER_IDEAL = 8.0
#: A floor within this ln factor (1 dB) of the ideal thermal noise needs no explanation.
_AS_IDEAL = 0.23
#: A floor below this share of the ideal thermal noise was wrongly scaled.
_TOO_LOW = 0.5
#: The device explains the floors only if it is off by less than this, in ln rms (1.7 dB).
_EXPLAINS = 0.4
#: The flicker noise under a floor is known to this share at best.
_FLICKER_ERROR = 0.1
#: `Ends.saturation` from which excess noise shows.
_SATURATED = 0.3


@dataclass(frozen=True)
class WhiteFloor:
    """Whose the floor is. `over_ideal` is its median ratio to the ideal device's thermal noise.

    For the device's, `parameters` holds `thermal_excess` and, if the floors demand it, `rg`.
    `by_site` holds each site's own excess, if they differ.
    """

    origin: Literal["device", "set-up", "hidden"]
    note: str
    spectra: int = 0
    over_ideal: float | None = None
    parameters: Mapping[str, Estimate] = field(default_factory=dict, repr=False)
    by_site: Mapping[Site, Estimate] = field(default_factory=dict, repr=False)

    @property
    def impossible(self) -> bool:
        """Whether the floor lies clearly below the device's own thermal noise."""
        return (self.over_ideal or 1.0) < _TOO_LOW


@dataclass(frozen=True)
class _Floors:
    """Per spectrum, as drain-current densities: the floor with its relative error, the ideal
    thermal noise, and what one more of `thermal_excess` and one ohm of `rg` would add."""

    sites: Sequence[Site]
    measured: Array
    sigma: Array
    ideal: Array
    per_excess: Array
    per_ohm: Array


@dataclass(frozen=True)
class _Fit:
    values: Array
    modes: Array
    chi2: float
    dof: int
    scatter: float


def floor_under(level: BiasLevel, gamma: float) -> Estimate | None:
    """The floor under flicker noise of the device's `gamma`; None if it does not show."""
    fit, spectrum, used = level.fit, level.point.spectrum, level.fit.used
    f, background = spectrum.f[used], 0.0 if spectrum.background is None else spectrum.background
    flicker = math.exp(level.log_level(gamma)) / f**gamma if level.resolved else fit.flicker(f)
    coloured, hidden = flicker + fit.bumps(f), (background / fit.gain)[used]
    own = (level.measured / fit.gain)[used] - hidden
    white = fit.white.value
    for _ in range(5):
        weight = (coloured + hidden + white) ** -2.0
        white = max(float(np.average(own - coloured, weights=weight)), 0.0)
    beside = float(np.average(coloured + hidden, weights=weight))
    error = math.hypot(fit.scatter * weight.sum() ** -0.5, _FLICKER_ERROR * beside)
    return Estimate(white, error) if white > max(3 * error, coloured[-1] / 2) else None


def _floors(
    levels: Sequence[BiasLevel], exponents: Exponents, transistors: Transistors
) -> tuple[list[Site], Array]:
    sites, rows = [], []
    for level in (level for level in levels if not level.fit.drift):
        site, s = level.point.site, level.point.spectrum
        point = transistors.at(site, *s.bias)
        if (floor := floor_under(level, exponents.of(site).value)) and point.gm[0] > 0:
            ideal, doubled, resistive = (
                thermal_noise(point, site.temperature, *more)[0] for more in ((), (2,), (1, 1))
            )
            sid = floor.value * (point.gm[0] ** 2 if s.kind == "svg" else 1.0)
            error = (floor.stderr or 0.0) / floor.value
            rows.append((sid, error, ideal, doubled - ideal, resistive - ideal))
            sites.append(site)
    return sites, np.array(rows)


def _fit(floors: _Floors, model: Callable[[Array], Array], start: Sequence[float]) -> _Fit:
    """Positive parameters, with errors that grow with the misfit."""

    def residuals(p: Array) -> Array:
        return np.asarray(np.log(model(p) / floors.measured) / floors.sigma)

    found = least_squares(residuals, start, bounds=(0, np.inf), x_scale=np.array(start))
    dof, chi2 = len(floors.sigma) - len(start), 2 * found.cost
    widening = max(math.sqrt(chi2 / dof) * student(dof), 1.0) if dof > 0 else 1.0
    modes = covariance_modes(np.asarray(found.jac)) * widening
    return _Fit(found.x, modes, chi2, dof, rms(found.fun * floors.sigma))


def _fit_device(floors: _Floors, groups: Array, with_rg: bool) -> _Fit:
    """An excess for each of `groups` [group, spectrum], and after those `rg`."""
    count = len(groups)

    def model(p: Array) -> Array:
        channel = (p[:count] @ groups - 1) * floors.per_excess
        return np.asarray(floors.ideal + channel + p[count:].sum() * floors.per_ohm)

    ohms = 0.1 * float(np.min(floors.ideal / floors.per_ohm))
    return _fit(floors, model, [1.0] * count + [ohms] * with_rg)


def _demands(simple: _Fit, rich: _Fit) -> bool:
    return rich.dof > 0 and f_test(simple.chi2, simple.dof, rich.chi2, rich.dof) < 0.02


def _as_device(floors: _Floors) -> tuple[_Fit, dict[str, Estimate], dict[Site, Estimate]]:
    """The simplest device that explains the floors: its fit, its parameters, and those by site."""
    sites, together = list(dict.fromkeys(floors.sites)), np.ones((1, len(floors.sites)))
    apart = np.array([[own == site for own in floors.sites] for site in sites], dtype=float)
    fit, groups = _fit_device(floors, together, False), together
    for richer_groups, with_rg in ((together, True), (apart, False), (apart, True)):
        if _demands(fit, richer := _fit_device(floors, richer_groups, with_rg)):
            fit, groups = richer, richer_groups
    found = [
        Estimate(max(float(v), 0.1), norm(m)) for v, m in zip(fit.values, fit.modes.T, strict=True)
    ]
    excess, count = found[: len(groups)], len(groups)
    parameters = {"thermal_excess": excess[0]} | ({"rg": found[-1]} if found[count:] else {})
    if count == 1:
        return fit, parameters, {}
    logs = np.log([own.value for own in excess])
    mean, between = math.exp(logs.mean()), logs.std(ddof=1) / math.sqrt(count) * student(count - 1)
    error = max(mean * between, norm(fit.modes[:, :count].mean(axis=1)))
    parameters["thermal_excess"] = Estimate(mean, error)
    return fit, parameters, dict(zip(sites, excess, strict=True))


def _explain(floors: _Floors, ratio: float, total: int) -> WhiteFloor:
    """Floors that are low enough to be the device's; they are some of `total`."""
    count, as_ideal = len(floors.sites), abs(math.log(ratio)) < _AS_IDEAL
    times = f"The white floor is {ratio:.2g} times the ideal thermal noise"
    rest = f" That of {total - count} other spectra is the set-up's." if total > count else ""
    if np.max(floors.per_excess / floors.ideal) < _SATURATED:
        if as_ideal:
            return WhiteFloor("device", f"{times}, which the model has.{rest}", count, ratio)
        note = f"{times}, which holds in the linear region: it is the set-up's, and not modelled."
        return WhiteFloor("set-up", note, total, ratio)
    device, parameters, by_site = _as_device(floors)
    added = _fit(floors, lambda p: floors.ideal + p[0] * floors.ideal.min(), [1.0])
    varies = floors.ideal.max() > 2 * floors.ideal.min()
    if device.scatter < _EXPLAINS and (as_ideal or (varies and device.chi2 < 2 * added.chi2)):
        note = f"{times}. It follows the device's bias, and is modelled.{rest}"
        return WhiteFloor("device", note, count, ratio, parameters, by_site)
    why = "it does not follow the bias as a device's would" if varies else "one current cannot tell"
    note = f"{times}. The rest is taken to be the set-up's, as {why}, and is not modelled."
    return WhiteFloor("set-up", note, total, ratio)


def fit_white(
    levels: Sequence[BiasLevel], exponents: Exponents, transistors: Transistors
) -> WhiteFloor:
    """Compare the floors with thermal noise, and fit the device's if they follow its bias."""
    sites, rows = _floors(levels, exponents, transistors)
    if not sites:
        return WhiteFloor("hidden", "No white floor shows, so thermal noise is the ideal device's.")
    ratios = rows[:, 0] / rows[:, 2]
    low, ratio = ratios < MAX_OVER_IDEAL, float(np.median(ratios))
    if ratio < _TOO_LOW:
        note = f"The white floor is only {ratio:.2g} times the least thermal noise that the device "
        note += "can have. Check `gain`, `unit`, `density`, the bias and the background."
        return WhiteFloor("set-up", note, len(sites), ratio)
    if low.sum() < min(3, len(sites) / 2):
        note = f"The white floor is {ratio:.2g} times the ideal thermal noise, which is more than "
        note += "a transistor makes: it is the set-up's, and not modelled."
        return WhiteFloor("set-up", note, len(sites), ratio)
    floors = _Floors([site for site, own in zip(sites, low, strict=True) if own], *rows[low].T)
    return _explain(floors, float(np.median(ratios[low])), len(sites))

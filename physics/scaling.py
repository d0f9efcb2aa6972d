"""Channel parameters at any width, length and temperature, from those of measured devices.

Each parameter is interpolated among the devices that determined it, and is exact at each of them.
The fullest row of lengths is the base; other widths and temperatures are offsets from it. Outside
the measured range a parameter keeps its edge value, except that beta always follows W/L.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.channel import Channel
from trapcard.physics.parameters import CHANNEL

_KNOT_RATIO = 1.5


@dataclass(frozen=True)
class Site:
    """A geometry (m) at a temperature (K)."""

    w: float
    l: float
    temperature: float


def size_axis(size: Array | float) -> Array:
    """The coordinate along which widths and lengths are interpolated. It rises with size."""
    return np.asarray(-1 / np.sqrt(size * 1e6))


@dataclass(frozen=True)
class Grid:
    """Values on a grid, indexed [temperature, width, length] and read linearly in between."""

    temperatures: Array
    widths: Array
    lengths: Array
    values: Mapping[str, Array]

    def at(self, site: Site) -> dict[str, float]:
        """Every value at a site."""
        weights = np.einsum(
            "t,w,l->twl",
            _hats(self.temperatures, site.temperature),
            _hats(size_axis(self.widths), float(size_axis(site.w))),
            _hats(size_axis(self.lengths), float(size_axis(site.l))),
        )
        return {name: float(np.sum(weights * grid)) for name, grid in self.values.items()}


class ChannelGrid(Grid):
    """The channel's parameters. The entry ``beta`` holds ln(beta L / W)."""

    def at(self, site: Site) -> dict[str, float]:
        """Every channel parameter at a site."""
        values = super().at(site)
        values["beta"] = float(np.exp(values["beta"])) * site.w / site.l
        return values

    def channel(self, site: Site) -> Channel:
        """The channel at a site."""
        return Channel(**self.at(site))


def _axes(sites: Collection[Site]) -> tuple[Array, Array, Array]:
    """The temperatures, widths and lengths of a grid through these sites."""
    lengths = _with_knots(np.unique([site.l for site in sites]))
    return np.unique([s.temperature for s in sites]), np.unique([s.w for s in sites]), lengths


def interpolate(known: Mapping[str, Mapping[Site, float]]) -> Grid:
    """A grid of each named quantity, from its values at some sites."""
    axes = _axes({site for values in known.values() for site in values})
    return Grid(*axes, {name: _fill(values, *axes) for name, values in known.items()})


def build_grid(devices: Mapping[Site, Mapping[str, float]]) -> ChannelGrid:
    """Interpolate the parameters that each device holds. Those no device holds are switched off."""
    temperatures, widths, lengths = _axes(devices)
    values = {}
    for name, spec in CHANNEL.items():
        known = {site: held[name] for site, held in devices.items() if name in held}
        if not known:
            values[name] = np.full((len(temperatures), len(widths), len(lengths)), spec.default)
        elif name == "beta":
            known = {site: float(np.log(beta * site.l / site.w)) for site, beta in known.items()}
            values[name] = _fill(known, temperatures, widths, lengths)
        else:
            # c spans decades across lengths, so its offsets are closer to factors.
            warp, unwarp = (np.log1p, np.expm1) if name == "c" else (np.positive, np.positive)
            known = {site: float(warp(value)) for site, value in known.items()}
            filled = unwarp(_fill(known, temperatures, widths, lengths))
            values[name] = np.clip(filled, spec.lower, spec.upper)
    return ChannelGrid(temperatures, widths, lengths, values)


def noise_grid(
    sizes: Mapping[Site, Mapping[str, float]], common: Mapping[str, float], pivot: float
) -> Grid:
    """How nt, gamma and thermal_excess differ from their `common` values, at any site.

    Nt refers to 1 Hz, where it swings with gamma. So what is interpolated is the flicker noise at
    the frequency `pivot` (Hz), inside the measured band. Gamma does not follow the temperature.
    """

    def differences(name: str, warp: Callable[[float], float]) -> dict[Site, float]:
        found = {s: warp(own[name]) - warp(common[name]) for s, own in sizes.items() if name in own}
        return found or dict.fromkeys(sizes, 0.0)

    gammas, temperatures = differences("gamma", float), {site.temperature for site in sizes}
    dgamma = {Site(s.w, s.l, t): value for s, value in gammas.items() for t in temperatures}
    level = {
        site: value - dgamma.get(site, 0.0) * math.log(pivot)
        for site, value in differences("nt", math.log).items()
    }
    excess = differences("thermal_excess", math.log)
    grid = interpolate({"ln_nt": level, "dgamma": dgamma, "ln_excess": excess})
    ln_nt = grid.values["ln_nt"] + grid.values["dgamma"] * math.log(pivot)
    return replace(grid, values={**grid.values, "ln_nt": ln_nt})


def base_temperature(sites: Iterable[Site]) -> float:
    """The temperature with the most devices; of equals, the nearest to room temperature."""
    counts = Counter(site.temperature for site in sites)
    return max(counts, key=lambda temperature: (counts[temperature], -abs(temperature - 300)))


def _hats(knots: Array, x: float) -> Array:
    return np.array([np.interp(x, knots, row) for row in np.eye(len(knots))])


def _with_knots(lengths: Array) -> Array:
    """Add knots inside wide gaps, so that straight pieces follow the cubic."""
    if len(lengths) < 3:
        return lengths
    extra = [
        np.geomspace(a, b, int(np.ceil(np.log(b / a) / np.log(_KNOT_RATIO))) + 1)[1:-1]
        for a, b in pairwise(lengths)
    ]
    return np.unique(np.concatenate([lengths, *extra]))


def _stack(knots: Sequence[float] | Array, layers: Sequence[Array], axis: Array) -> Array:
    return np.array([np.tensordot(_hats(np.asarray(knots), x), layers, 1) for x in axis])


def _fill(known: Mapping[Site, float], temperatures: Array, widths: Array, lengths: Array) -> Array:
    def plane(temperature: float, base: Array) -> Array:
        offsets = {
            site: value - base[np.searchsorted(widths, site.w), np.searchsorted(lengths, site.l)]
            for site, value in known.items()
            if site.temperature == temperature
        }
        return base + _fill_plane(offsets, widths, lengths)

    base = plane(base_temperature(known), np.zeros((len(widths), len(lengths))))
    measured = sorted({site.temperature for site in known})
    return _stack(measured, [plane(temperature, base) for temperature in measured], temperatures)


def _fill_plane(known: Mapping[Site, float], widths: Array, lengths: Array) -> Array:
    from scipy.interpolate import PchipInterpolator  # slow to load, and a forecast never needs it

    def row(width: float, base: Array) -> Array:
        sites = sorted((site for site in known if site.w == width), key=lambda site: site.l)
        index = np.searchsorted(lengths, [site.l for site in sites])
        x, y = size_axis(lengths[index]), np.array([known[site] for site in sites]) - base[index]
        axis = np.clip(size_axis(lengths), x[0], x[-1])
        offset: Array = PchipInterpolator(x, y)(axis) if len(x) > 2 else np.interp(axis, x, y)
        return base + offset

    counts = Counter(site.w for site in known)
    base = row(max(counts, key=lambda width: (counts[width], width)), np.zeros(len(lengths)))
    measured = sorted(counts)
    rows = [row(width, base) for width in measured]
    return _stack(size_axis(np.array(measured)), rows, size_axis(widths))

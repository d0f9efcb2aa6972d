"""Channel parameters at any width, length and temperature, from those of measured devices.

Each parameter is interpolated among the devices that determined it, and is exact at each of them.
The fullest row of lengths is the base; other widths and temperatures are offsets from it. Outside
the measured range a parameter keeps its edge value, except that beta always follows W/L.

The scheme is empirical; docs/methods-dc.md describes it. Its result is a grid that is read
linearly, as both parameters.j2 templates do too.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.channel import Channel
from trapcard.physics.parameters import CHANNEL

#: The largest ratio of neighbouring lengths in a grid. It was chosen: closer knots follow the cubic
#: better, and make the rendered models longer.
_KNOT_RATIO = 1.5
#: Through fewer lengths than this, the interpolation is a straight line.
_LEAST_FOR_CUBIC = 3
#: Room temperature [K], which only decides between temperatures with equally many devices.
_ROOM_TEMPERATURE = 300
#: Sizes enter the interpolation in micrometres, which keeps its coordinate near 1.
_MICRONS_PER_METRE = 1e6


@dataclass(frozen=True)
class Site:
    """A gate width `w` and length `l` [m], at a `temperature` [K]."""

    w: float
    l: float
    temperature: float


def size_axis(size: Array | float) -> Array:
    """The coordinate along which a width or length [m] is interpolated [um^-0.5].

    It is ``-1/sqrt(size)``, which rises with the size and levels off for large devices.
    """
    return np.asarray(-1 / np.sqrt(size * _MICRONS_PER_METRE))


@dataclass(frozen=True)
class Grid:
    """Values on a grid, which are read linearly in between and keep their edge values beyond.

    Attributes
    ----------
    temperatures : rising knots [K]
    widths, lengths : rising knots [m]
    values : for each name, an array indexed [temperature, width, length]
    """

    temperatures: Array
    widths: Array
    lengths: Array
    values: Mapping[str, Array]

    def at(self, site: Site) -> dict[str, float]:
        """Every value at a site."""
        xw, xl = float(size_axis(site.w)), float(size_axis(site.l))
        weights = np.einsum(
            "t,w,l->twl",
            _knot_weights(self.temperatures, site.temperature),
            _knot_weights(size_axis(self.widths), xw),
            _knot_weights(size_axis(self.lengths), xl),
        )
        return {name: float(np.sum(weights * grid)) for name, grid in self.values.items()}


class ChannelGrid(Grid):
    """The channel's parameters. The entry ``beta`` holds ln(beta L / W)."""

    def at(self, site: Site) -> dict[str, float]:
        """Every channel parameter at a site, in the units of `parameters.CHANNEL`."""
        values = super().at(site)
        values["beta"] = float(np.exp(values["beta"])) * site.w / site.l
        return values

    def channel(self, site: Site) -> Channel:
        """The channel at a site."""
        return Channel(**self.at(site))


class _Knots(NamedTuple):
    """The axes of a `Grid`."""

    temperatures: Array
    widths: Array
    lengths: Array


def interpolate(known: Mapping[str, Mapping[Site, float]]) -> Grid:
    """A grid of each named quantity, from its values at some sites."""
    knots = _knots_through({site for values in known.values() for site in values})
    return Grid(*knots, values={name: _fill_grid(values, knots) for name, values in known.items()})


def build_grid(devices: Mapping[Site, Mapping[str, float]]) -> ChannelGrid:
    """Interpolate the parameters that each device holds. Those no device holds are switched off."""
    knots = _knots_through(devices)
    values = {}
    for name in CHANNEL:
        known = {site: held[name] for site, held in devices.items() if name in held}
        values[name] = _fill_parameter(name, known, knots)
    if with_body := {site: held for site, held in devices.items() if "body1" in held}:
        values["body1"] = _fill_body1(with_body, knots)
    return ChannelGrid(*knots, values=values)


def _fill_body1(devices: Mapping[Site, Mapping[str, float]], knots: _Knots) -> Array:
    """Vt rises with body bias as ``n - 1 + body1 - body2``, and it is that sum that is smooth.

    A fit trades the three against each other. The cubic of a sum is not the sum of the cubics, so
    one for each would be off between the lengths by a share of the whole body bias.
    """

    def filled(**signs: int) -> Array:
        sums = {
            site: sum(sign * held.get(name, 0.0) for name, sign in signs.items())
            for site, held in devices.items()
        }
        return _fill_grid(sums, knots)

    body1 = filled(n=1, body1=1, body2=-1) - filled(n=1) + filled(body2=1)
    return np.clip(body1, CHANNEL["body1"].lower, CHANNEL["body1"].upper)


def _fill_parameter(name: str, known: Mapping[Site, float], knots: _Knots) -> Array:
    """One channel parameter at every knot, interpolated on the scale that suits it."""
    spec = CHANNEL[name]
    if not known:
        return np.full([len(axis) for axis in knots], spec.default)
    if name == "beta":
        per_square = {site: float(np.log(beta * site.l / site.w)) for site, beta in known.items()}
        return _fill_grid(per_square, knots)
    if name == "c":
        # c spans decades across lengths, so its offsets are closer to factors.
        logarithms = {site: float(np.log1p(value)) for site, value in known.items()}
        filled = np.expm1(_fill_grid(logarithms, knots))
    else:
        filled = _fill_grid(known, knots)
    return np.clip(filled, spec.lower, spec.upper)


def noise_grid(
    sizes: Mapping[Site, Mapping[str, float]], common: Mapping[str, float], pivot: float
) -> Grid:
    """How the noise differs from the card's at any site: the entries of `parameters.NOISE_BY_SIZE`.

    Nt refers to 1 Hz, where it swings with gamma. So what is interpolated is the flicker noise
    inside the measured band, ``ln nt - gamma ln pivot``. Gamma does not follow the temperature.

    Parameters
    ----------
    sizes : whichever of ``nt``, ``gamma`` and ``thermal_excess`` each site has of its own
    common : their card-wide values
    pivot : a frequency inside the measured band [Hz]
    """

    def differences(name: str, scale: Callable[[float], float]) -> dict[Site, float]:
        own = {site: values[name] for site, values in sizes.items() if name in values}
        if not own:
            return dict.fromkeys(sizes, 0.0)
        return {site: scale(value) - scale(common[name]) for site, value in own.items()}

    temperatures = {site.temperature for site in sizes}
    dgamma = {
        replace(site, temperature=temperature): difference
        for site, difference in differences("gamma", float).items()
        for temperature in temperatures
    }
    ln_level = {
        site: difference - dgamma.get(site, 0.0) * math.log(pivot)
        for site, difference in differences("nt", math.log).items()
    }
    ln_excess = differences("thermal_excess", math.log)
    grid = interpolate({"ln_level": ln_level, "dgamma": dgamma, "ln_excess": ln_excess})
    values = dict(grid.values)
    ln_nt = values.pop("ln_level") + values["dgamma"] * math.log(pivot)
    return replace(grid, values={"ln_nt": ln_nt, **values})


def base_temperature(sites: Iterable[Site]) -> float:
    """The temperature with the most devices [K]; of equals, the nearest to room temperature."""
    counts = Counter(site.temperature for site in sites)
    return max(counts, key=lambda kelvin: (counts[kelvin], -abs(kelvin - _ROOM_TEMPERATURE)))


def _knots_through(sites: Collection[Site]) -> _Knots:
    return _Knots(
        temperatures=np.unique([site.temperature for site in sites]),
        widths=np.unique([site.w for site in sites]),
        lengths=_subdivide(np.unique([site.l for site in sites])),
    )


def _subdivide(lengths: Array) -> Array:
    """Add knots inside wide gaps, so that straight pieces follow the cubic."""
    if len(lengths) < _LEAST_FOR_CUBIC:
        return lengths
    knots = [lengths]
    for shorter, longer in pairwise(lengths):
        pieces = int(np.ceil(np.log(longer / shorter) / np.log(_KNOT_RATIO)))
        knots.append(np.geomspace(shorter, longer, pieces + 1)[1:-1])
    return np.unique(np.concatenate(knots))


def _knot_weights(knots: Array, position: float) -> Array:
    """The weight of each knot in a linear interpolation at a position."""
    return np.array([np.interp(position, knots, only_one) for only_one in np.eye(len(knots))])


def _interpolate_layers(positions: Array, knots: Array, layers: Sequence[Array]) -> Array:
    """As `np.interp`, where the value at each knot is an array."""
    weights = [_knot_weights(knots, position) for position in positions]
    return np.array([np.tensordot(weight, layers, axes=1) for weight in weights])


def _fill_grid(known: Mapping[Site, float], knots: _Knots) -> Array:
    """Values at [temperature, width, length]: the base temperature's, plus each one's offsets."""

    def plane_at(temperature: float, base: Array) -> Array:
        offsets = {}
        for site, value in known.items():
            if site.temperature == temperature:
                cell = np.searchsorted(knots.widths, site.w), np.searchsorted(knots.lengths, site.l)
                offsets[site] = value - base[cell]
        return base + _fill_plane(offsets, knots)

    zeros = np.zeros((len(knots.widths), len(knots.lengths)))
    base = plane_at(base_temperature(known), zeros)
    measured = sorted({site.temperature for site in known})
    planes = [plane_at(temperature, base) for temperature in measured]
    return _interpolate_layers(knots.temperatures, np.array(measured), planes)


def _fill_plane(known: Mapping[Site, float], knots: _Knots) -> Array:
    """Values at [width, length]: those of the width with most lengths, plus each one's offsets."""
    by_width: dict[float, dict[float, float]] = {}
    for site, value in known.items():
        by_width.setdefault(site.w, {})[site.l] = value
    fullest = max(by_width, key=lambda width: (len(by_width[width]), width))
    base = _fill_row(by_width[fullest], knots.lengths, base=np.zeros(len(knots.lengths)))
    measured = sorted(by_width)
    rows = [_fill_row(by_width[width], knots.lengths, base) for width in measured]
    return _interpolate_layers(size_axis(knots.widths), size_axis(np.array(measured)), rows)


def _fill_row(by_length: Mapping[float, float], lengths: Array, base: Array) -> Array:
    """Values at all `lengths`: a `base`, plus a shape-preserving cubic through the offsets."""
    from scipy.interpolate import PchipInterpolator  # slow to load, and a forecast never needs it

    measured = sorted(by_length)
    columns = np.searchsorted(lengths, measured)
    offsets = np.array([by_length[length] for length in measured]) - base[columns]
    known_at = size_axis(lengths[columns])
    wanted_at = np.clip(size_axis(lengths), known_at[0], known_at[-1])
    if len(measured) < _LEAST_FOR_CUBIC:
        return np.asarray(base + np.interp(wanted_at, known_at, offsets))
    return np.asarray(base + PchipInterpolator(known_at, offsets)(wanted_at))

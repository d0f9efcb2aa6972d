"""Measurements in SI units, with n-type signs: pMOS data are mirrored when they are read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.common.units import engineering
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.scaling import Site

Polarity: TypeAlias = Literal["n", "p"]
Density: TypeAlias = Literal["sid", "svg", "psd"]

#: Fewer points make no curve and no spectrum.
MIN_POINTS = 5


def same_drain_bias(one: float, other: float) -> bool:
    """Whether two measurements count as taken at one Vd."""
    return math.isclose(one, other, rel_tol=0.02)


@dataclass(frozen=True)
class Curve:
    """Drain current along one rising voltage. An unknown drain bias is NaN.

    One of a dual sweep has its `hysteresis` [V]: the threshold on the way down less that on the way
    up. It `is_mean` if it is that of both ways, and not one of them.
    """

    swept: Literal["vg", "vd"]
    vg: Array
    vd: Array
    vb: float
    id: Array
    hysteresis: float | None = None
    is_mean: bool = False

    @property
    def half_gap(self) -> float:
        """How far [V] either way of a dual sweep lies from this curve, if that is their mean."""
        return abs(self.hysteresis or 0.0) / 2 if self.is_mean else 0.0

    @property
    def x(self) -> Array:
        """The swept voltage."""
        return self.vg if self.swept == "vg" else self.vd

    @property
    def held(self) -> float:
        """The other one of the gate and drain voltages."""
        return float(self.vd[0] if self.swept == "vg" else self.vg[0])


def linear_curve(curves: tuple[Curve, ...]) -> Curve:
    """The transfer curve nearest to zero body bias that has the lowest non-zero drain bias."""
    transfer = [curve for curve in curves if curve.swept == "vg"]
    if not transfer:
        raise DataError("there is no Id-Vg sweep at a non-zero drain bias", "Add one.")
    return min(
        transfer, key=lambda c: (round(abs(c.vb), 3), math.isnan(c.held), np.nan_to_num(c.held))
    )


def saturated_curve(curves: tuple[Curve, ...]) -> Curve | None:
    """The transfer curve like the `linear_curve` at the highest drain bias, if that is another."""
    linear = linear_curve(curves)
    others = [c for c in curves if c.swept == "vg" and c.vb == linear.vb and c is not linear]
    return max((c for c in others if c.held > LINEAR_VD), key=lambda c: c.held, default=None)


@dataclass(frozen=True)
class Sweep:
    """One device of a file. `polarity` is ``n`` for unsigned data unless the user says ``p``."""

    path: Path
    polarity: Polarity
    curves: tuple[Curve, ...]
    stated: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part: str = ""


@dataclass(frozen=True)
class Device:
    """The mean curves of all dies at one site, and each die's own linear curve.

    `drain_offset` (V) has been taken off the drain voltages of `curves`.
    """

    site: Site
    curves: tuple[Curve, ...]
    dies: tuple[Curve, ...] = ()
    drain_offset: Estimate | None = None


@dataclass(frozen=True)
class Spectrum:
    """A one-sided power density at one bias: of Id (A^2/Hz), of Vg (V^2/Hz), or of anything.

    `id` and `gm` are set if they were measured with it, `record` if it comes from a time record,
    and `background` if the set-up's own noise at these frequencies is known. If the bias was set
    `by_current`, `vg` is NaN until a model supplies it. `source` names the file, for messages.
    """

    kind: Density
    f: Array
    psd: Array
    vg: float = math.nan
    vd: float = math.nan
    vb: float = 0.0
    id: float = math.nan
    gm: float = math.nan
    record: "Trace | None" = None
    background: Array | None = None
    stated: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    by_current: bool = False
    source: str = ""

    @property
    def bias(self) -> tuple[float, float, float]:
        """The gate, drain and body voltages."""
        return self.vg, self.vd, self.vb


def background_at(background: Spectrum, f: Array) -> Array:
    """A measured background at other frequencies, without its scatter and its lines."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    if f[0] < background.f[0] / 1.5 or f[-1] > background.f[-1] * 1.5:
        raise DataError(
            "the background does not span the spectrum's frequencies",
            "Measure it over the same band.",
        )
    log = np.log(background.psd)
    smooth = gaussian_filter1d(median_filter(log, 7, mode="nearest"), 1.5, mode="nearest")
    ratio = np.exp(log - smooth)
    return np.asarray(
        np.exp(np.interp(np.log(f), np.log(background.f), smooth)) * ratio[ratio < 5].mean()
    )


@dataclass(frozen=True)
class FlickerTable:
    """Input-referred flicker noise at 1 Hz (V^2/Hz) against bias, with the measured Id and gm.

    `id_over_gm0` is Id/gm free of series resistance, if that is known.
    """

    vg: Array
    vd: Array
    id: Array
    gm: Array
    kf: Array
    temperature: float
    id_over_gm0: Array | None = None


@dataclass(frozen=True)
class NoisePoint:
    """The log-mean spectrum of all dies at one site and bias, and each die's own."""

    site: Site
    spectrum: Spectrum
    dies: tuple[Spectrum, ...]


@dataclass(frozen=True)
class Trace:
    """The magnitude of the drain current against time. `column` is set if a file has several."""

    path: Path
    column: str
    t: Array
    id: Array
    notes: tuple[str, ...] = ()


def describe(site: Site) -> str:
    """A site as messages and check names spell it."""
    return f"W={engineering(site.w, 'm')} L={engineering(site.l, 'm')} {site.temperature:.4g} K"


def describe_bias(spectrum: Spectrum) -> str:
    """A spectrum's bias as it was set."""
    drive = (
        f"Id={engineering(spectrum.id, 'A')}" if spectrum.by_current else f"Vg={spectrum.vg:.4g} V"
    )
    return f"{drive} Vd={spectrum.vd:.4g} V"


def bias_groups(*voltages: Array) -> list[Index]:
    """The rows that share each combination of fixed voltages, allowing for read-back jitter."""
    labels = np.column_stack([group_close(v, 3e-5, 0.01) for v in voltages])
    inverse = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(inverse, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(inverse[order])) + 1)

"""Measurements in SI units, with n-type signs: pMOS data are mirrored when they are read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.common.errors import DataError
from trapcard.common.units import engineering
from trapcard.physics.scaling import Site

Polarity: TypeAlias = Literal["n", "p"]
Density: TypeAlias = Literal["sid", "svg"]

#: Up to this drain bias (V) a transfer curve counts as linear.
LINEAR_VD = 0.15
#: Fewer points make no curve and no spectrum.
MIN_POINTS = 5


@dataclass(frozen=True)
class Curve:
    """Drain current along one rising voltage. An unknown drain bias is NaN."""

    swept: Literal["vg", "vd"]
    vg: Array
    vd: Array
    vb: float
    id: Array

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
    return min(transfer, key=lambda c: (round(abs(c.vb), 3), math.isnan(c.held), c.held))


@dataclass(frozen=True)
class Sweep:
    """The curves of one file. `polarity` is ``n`` for unsigned data unless the user says ``p``."""

    path: Path
    polarity: Polarity
    curves: tuple[Curve, ...]
    stated: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Device:
    """The mean curves of all dies at one site, and each die's own linear curve."""

    site: Site
    curves: tuple[Curve, ...]
    dies: tuple[Curve, ...] = ()


@dataclass(frozen=True)
class Spectrum:
    """A one-sided power density of drain current (A^2/Hz) or gate voltage (V^2/Hz) at one bias."""

    kind: Density
    f: Array
    psd: Array
    vg: float = math.nan
    vd: float = math.nan
    vb: float = 0.0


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


def bias_groups(*voltages: Array) -> list[Index]:
    """The rows that share each combination of fixed voltages, allowing for read-back jitter."""
    labels = np.column_stack([group_close(v, 1e-4, 0.01) for v in voltages])
    inverse = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(inverse, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(inverse[order])) + 1)

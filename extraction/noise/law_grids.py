"""Each law of flicker noise on a grid of its own parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.measurements.types import FlickerTable
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.flicker_laws import (
    CRYOGENIC,
    MobilityLaw,
    TrapLaw,
    coulomb_noise,
    coupling_term,
    trap_share,
)

Mechanism: TypeAlias = Literal["number", "correlated", "mobility", "mixed"]


@dataclass(frozen=True)
class _Family:
    """A law's shapes as [grid, point], split into trap and mobility parts, with their settings."""

    mechanism: Mechanism
    trap: TrapLaw
    mobility: MobilityLaw
    traps: Array
    mobilities: Array
    coupling: Array
    ratio: Array
    crossover: Array | None = None

    @property
    def name(self) -> str:
        trap = {
            "none": "",
            "classic": "correlated",
            "eq1": "correlated (1)",
            "eq15": "correlated (15)",
        }[self.trap]
        trap = trap if self.coupling.any() or not trap else "number"
        mobility = {"none": "", "hooge": "Hooge"}.get(
            self.mobility, f"mobility ({self.mobility[2:]})"
        )
        return (" then " if self.crossover is not None else " + ").join(
            filter(None, (mobility, trap))
        )


def _unloaded(table: FlickerTable) -> Array:
    """1 - Id Rsd/Vd for a range of series resistances, which also stand for mobility loss."""
    conductance = table.id / table.vd
    return np.asarray(1 - np.array([0.0, 0.3, 0.6, 0.8])[:, None] * conductance / conductance.max())


def _trap_shapes(table: FlickerTable, count: int) -> Iterator[tuple[TrapLaw, Array, Array]]:
    """Each correlated law's shapes and couplings, from barely visible to dominant."""
    laws: list[TrapLaw] = (
        ["classic", "eq1", "eq15"] if table.temperature < CRYOGENIC else ["classic"]
    )
    for law in laws[: 3 if np.ptp(table.vd) > 0.05 * table.vd.min() else 2]:
        x = np.atleast_2d(coupling_term(law, table.id, table.vd, table.temperature) / table.gm)
        if law == "classic":
            x = x * _unloaded(table) if table.id_over_gm0 is None else table.id_over_gm0[None]
        coupling = np.geomspace(0.25, 40, count)[:, None] / x.max(axis=1)
        yield law, ((1 + coupling[..., None] * x) ** 2).reshape(-1, x.shape[1]), coupling.ravel()


def _mobility_shapes(table: FlickerTable) -> Iterator[tuple[MobilityLaw, Array]]:
    # The carriers number L^2 Id / (q mu Vd), where Vd counts only up to saturation.
    knee = np.maximum(2 * thermal_voltage(table.temperature), 1.5 * table.id / table.gm)
    drops = np.array([table.vd, knee * np.tanh(table.vd / knee)])
    losses = np.vstack([_unloaded(table), _unloaded(table)[1:3] ** 3])
    yield "hooge", (drops[:, None] * losses * table.id / table.gm**2).reshape(-1, len(knee))
    laws: list[MobilityLaw] = ["eq2", "eq13", "eq14"] if table.temperature < CRYOGENIC else []
    for law in laws[: 3 if np.ptp(table.vd) > 0.05 * table.vd.min() else 1]:
        yield law, coulomb_noise(law, table.id, table.vd, table.temperature)[None] / table.gm**2


def _families(table: FlickerTable) -> Iterator[_Family]:
    ones, zero = np.ones((1, len(table.vd))), np.zeros(1)
    yield _Family("number", "classic", "none", ones, 0 * ones, zero, zero)
    for trap, shapes, coupling in _trap_shapes(table, 60):
        yield _Family("correlated", trap, "none", shapes, 0 * shapes, coupling, 0 * coupling)
    for mobility, shapes in _mobility_shapes(table):
        none = np.zeros(len(shapes))
        yield _Family("mobility", "none", mobility, 0 * shapes, shapes, none, none + 1)
        shapes = shapes[:: max(len(shapes) // 2, 1)]
        yield _added("classic", ones, zero, mobility, shapes)
        for trap, own, coupling in _trap_shapes(table, 12):
            yield _added(trap, own, coupling, mobility, shapes)
        if table.vd.max() > 3 * table.vd.min():
            yield _switched(table, mobility, shapes[0])


def _flat(first: Array, second: Array) -> tuple[Array, Array]:
    a, b = np.broadcast_arrays(first, second)
    return a.reshape(-1, a.shape[-1]), b.reshape(-1, b.shape[-1])


def _added(
    trap: TrapLaw, own: Array, coupling: Array, mobility: MobilityLaw, shapes: Array
) -> _Family:
    """Sums of both parts, in every ratio at which each is the larger one somewhere."""
    contrast = np.log(own[:, None] / shapes)
    steps = np.linspace(0, 1, 40)[:, None, None]
    ratio = np.exp(contrast.min(axis=2) + steps * np.ptp(contrast, axis=2))
    traps, mobilities = _flat(own[:, None], ratio[..., None] * shapes)
    couplings = np.broadcast_to(coupling[:, None], ratio.shape).ravel()
    return _Family("mixed", trap, mobility, traps, mobilities, couplings, ratio.ravel())


def _switched(table: FlickerTable, mobility: MobilityLaw, shape: Array) -> _Family:
    """One mechanism below a drain bias and the other above. On half the grid they meet there."""
    crossover, rows = (
        np.geomspace(1.3 * table.vd.min(), table.vd.max() / 1.3, 80),
        drain_sweep(table),
    )
    share = trap_share(table.vd, crossover[:, None])
    meeting = np.exp(-np.interp(np.log(crossover), np.log(table.vd[rows]), np.log(shape[rows])))
    ratio = meeting * np.append(np.geomspace(0.1, 30, 70), np.geomspace(0.95, 1.05, 70))[:, None]
    traps, mobilities = _flat(share, ratio[..., None] * (1 - share) * shape)
    settings = (np.zeros(ratio.size), ratio.ravel(), np.tile(crossover, len(ratio)))
    return _Family("mixed", "classic", mobility, traps, mobilities, *settings)


def drain_sweep(table: FlickerTable) -> Index:
    """The rows, by rising Vd, of the gate voltage that has the most drain biases."""
    gates = group_close(table.vg, 2e-3)
    counts = [
        len(np.unique(group_close(table.vd[gates == k], 0, 0.02))) for k in range(gates.max() + 1)
    ]
    rows = np.flatnonzero(gates == np.argmax(counts))
    return rows[np.argsort(table.vd[rows])]


def _crossovers(table: FlickerTable, family: _Family) -> Array:
    """Per grid entry, the drain bias from which the trap part is the larger one; else NaN."""
    rows = drain_sweep(table)
    if family.crossover is not None:
        return family.crossover
    found = np.full(len(family.ratio), np.nan)
    if family.mechanism == "mixed" and len(rows) > 1:
        lead, x = np.log(family.traps[:, rows] / family.mobilities[:, rows]), np.log(table.vd[rows])
        k = np.argmax(np.diff(lead > 0, axis=1), axis=1)
        before, after = lead[np.arange(len(k)), k], lead[np.arange(len(k)), k + 1]
        crossed = before * after < 0
        found[crossed] = np.exp(
            x[k] + (x[k + 1] - x[k]) * before / np.where(crossed, before - after, 1)
        )[crossed]
    return found

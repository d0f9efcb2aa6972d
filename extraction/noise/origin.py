"""Names the origin of flicker noise, by the Bayesian evidence for each law.

Each law is a scale times a shape. The scale and the scatter of the points are integrated out
exactly, and the shape's own parameters on a grid. So a law with more freedom pays for it, and laws
that the biases cannot tell apart share the probability.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index, group_close, rms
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

#: A mechanism is named if it has this probability.
DECISIVE = 0.8
_PRIOR: dict[Mechanism, float] = {"number": 1.0, "correlated": 0.7, "mobility": 1.0, "mixed": 0.5}
#: No law is trusted to better than this; the scatter is expected to be about the second.
_LAW_ERROR, _USUAL_SCATTER = 0.02, 0.1
_MIN_POINTS = 4


@dataclass(frozen=True)
class Law:
    """One law at its best fit. `error_db` is the rms residual.

    The trap part is ``svfb (1 + coupling term/gm)^2``, and the mobility part `constant` times its
    shape. Where they are `switched`, the trap part takes over above `crossover` (V); else they add.
    """

    name: str
    mechanism: Mechanism
    trap: TrapLaw
    mobility: MobilityLaw
    switched: bool
    probability: float
    error_db: float
    svfb: float | None
    coupling: float | None
    constant: float | None
    crossover: float | None
    crossover_range: tuple[float, float] | None
    parts: Array = field(repr=False)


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


def rank_laws(table: FlickerTable) -> list[Law]:
    """Every law that applies at the table's temperature, the likeliest first."""
    families, count = list(_families(table)), len(table.kf)
    evidence, fits = [], []
    for family in families:
        residuals = np.log(table.kf / (family.traps + family.mobilities))
        scale = residuals.mean(axis=1)
        squares = np.sum((residuals - scale[:, None]) ** 2, axis=1)
        log = -(count + 1) / 2 * np.log(squares + count * _LAW_ERROR**2 + 2 * _USUAL_SCATTER**2)
        siblings = sum(other.mechanism == family.mechanism for other in families)
        # Most of a mixture's weight goes to the plain one, without a correlated part.
        plain = 4.0 if family.mechanism == "mixed" and not family.coupling.any() else 1.0
        prior = (
            _PRIOR[family.mechanism] * plain / siblings / (2 if family.mechanism == "mixed" else 1)
        )
        evidence.append(np.logaddexp.reduce(log) + math.log(prior / len(log)))
        fits.append((np.exp(log - log.max()), scale, squares))
    probability = np.exp(evidence - np.logaddexp.reduce(evidence))
    laws = []
    for family, chance, (weight, scale, squares) in zip(families, probability, fits, strict=True):
        k, crossovers = int(np.argmax(weight)), _crossovers(table, family)
        level, known = math.exp(scale[k]), np.isfinite(crossovers) & (weight > 1e-9)
        low = middle = high = None
        if known[k]:
            low, middle, high = np.quantile(
                crossovers[known], [0.025, 0.5, 0.975], weights=weight[known], method="inverted_cdf"
            ).tolist()
        laws.append(
            Law(
                family.name,
                family.mechanism,
                family.trap,
                family.mobility,
                family.crossover is not None,
                float(chance),
                10 / math.log(10) * math.sqrt(squares[k] / count),
                None if family.trap == "none" else level,
                float(family.coupling[k]) or None,
                level * float(family.ratio[k]) or None,
                middle,
                (low, high) if low and high else None,
                level * np.array([family.traps[k], family.mobilities[k]]),
            )
        )
    return sorted(laws, key=lambda law: -law.probability)


@dataclass(frozen=True)
class Verdict:
    """`advice` names the measurement that would decide, if the data do not."""

    mechanism: Mechanism | Literal["undecided"]
    probabilities: dict[Mechanism, float]
    laws: tuple[Law, ...]
    advice: str | None

    @property
    def best(self) -> Law:
        """The likeliest law of the likeliest mechanism."""
        leader = max(self.probabilities, key=self.probabilities.__getitem__)
        return next(law for law in self.laws if law.mechanism == leader)


def _advice(table: FlickerTable, rivals: Sequence[Mechanism]) -> str:
    ratio, between = table.id / table.gm, f"To tell {rivals[0]} from {rivals[1]}, measure"
    if set(rivals) == {"number", "correlated"}:
        return (
            f"{between} further into strong inversion, where Id/gm exceeds {2 * ratio.max():.2g} V."
        )
    if table.id.max() < 100 * table.id.min():
        return f"{between} down into weak inversion, over two decades of Id or more."
    if np.ptp(table.vd) < table.vd.min():
        return f"{between} against drain bias at a fixed gate voltage."
    return f"{between} more biases, or average more spectra."


def _misfit(table: FlickerTable, law: Law) -> bool:
    """Whether the residuals are large, and smooth along the sweeps."""
    residuals = np.log(table.kf / law.parts.sum(axis=0))[
        np.lexsort((table.vg, group_close(table.vd, 0, 0.02)))
    ]
    return law.error_db > 1.5 and rms(np.diff(residuals)) < 0.9 * rms(residuals)


def find_origin(table: FlickerTable) -> Verdict:
    """Rank the laws against every bias at once, and name the mechanism if one stands out."""
    laws = rank_laws(table)
    shares = {
        name: sum(law.probability for law in laws if law.mechanism == name) for name in _PRIOR
    }
    order = sorted(shares, key=lambda name: -shares[name])
    verdict = Verdict("undecided", shares, tuple(laws), _advice(table, order[:2]))
    if len(table.kf) >= _MIN_POINTS and _misfit(table, verdict.best):
        advice = (
            f"No law fits: the best is off by {verdict.best.error_db:.1f} dB rms. "
            "Look for Lorentzians or amplifier noise in the spectra."
        )
        return Verdict("undecided", shares, tuple(laws), advice)
    if len(table.kf) < _MIN_POINTS or shares[order[0]] < DECISIVE:
        return verdict
    return Verdict(order[0], shares, tuple(laws), None)

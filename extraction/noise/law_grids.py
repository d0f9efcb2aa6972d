"""Each candidate law of flicker noise, and each mixture of two, on a grid of its own parameters.

A grid holds the shape of Svg against bias. Its overall scale is left to `evidence`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.noise.biases import drain_groups, gate_groups
from trapcard.extraction.noise.candidates import MOBILITY_CANDIDATES, TRAP_CANDIDATES
from trapcard.measurements.types import FlickerTable
from trapcard.physics.flicker_laws import MobilityLaw, TrapLaw, trap_share

Mechanism: TypeAlias = Literal["number", "correlated", "mobility", "mixed"]


# The grids are the priors of the parameters: all entries of one are equally likely. Their ranges
# and sizes were chosen, not derived.

#: The range of ``coupling * shape / gm`` at the bias where that is largest: from barely visible,
#: at 1.9 dB, to dominant.
_COUPLING_RANGE = (0.25, 40.0)
#: The number of couplings for a correlated law alone.
_COUPLINGS = 60
#: The same inside a mixture, where the grid has another dimension and is kept coarser.
_COUPLINGS_IN_MIXTURE = 12
#: The number of ratios between the two parts of a sum.
_RATIOS = 40
#: A change of mechanism with Vd is tried only if Vd spans more than this factor.
_MIN_SWITCH_SPAN = 3.0
#: The crossover stays this factor inside the measured Vd, so that each mechanism rules somewhere.
_CROSSOVER_MARGIN = 1.3
#: The number of crossovers.
_CROSSOVERS = 80
#: The mobility part over the trap part at the crossover. On half of the grid the noise may jump
#: there, and on the other half the two parts meet.
_JUMPS = np.append(np.geomspace(0.1, 30, 70), np.geomspace(0.95, 1.05, 70))


@dataclass(frozen=True)
class LawGrid:
    """One law's Svg, over an unknown scale, for each entry of a grid of its parameters.

    Attributes
    ----------
    mechanism : the origin of the noise that the law stands for
    trap, mobility : the laws of its two parts
    trap_part, mobility_part : the parts, which add, as [entry, point]
    coupling : per entry, the trap law's coupling; 0 if there is none
    ratio : per entry, the mobility law's constant over the scale; 0 if there is none
    crossover : per entry, the Vd above which the trap part replaces the mobility part [V]; None if
        neither replaces the other
    """

    mechanism: Mechanism
    trap: TrapLaw
    mobility: MobilityLaw
    trap_part: Array
    mobility_part: Array
    coupling: Array
    ratio: Array
    crossover: Array | None = None

    @property
    def has_coupling(self) -> bool:
        """Whether mobility fluctuations are correlated with the trap part."""
        return bool(self.coupling.any())

    @property
    def name(self) -> str:
        """Such as ``Hooge + correlated``, or ``mobility (14) then number``."""
        labels = []
        if self.mobility != "none":
            labels.append(MOBILITY_CANDIDATES[self.mobility].label)
        if self.trap != "none":
            labels.append(TRAP_CANDIDATES[self.trap].label if self.has_coupling else "number")
        joint = " + " if self.crossover is None else " then "
        return joint.join(labels)


def drain_sweep(table: FlickerTable) -> Index:
    """The rows, by rising Vd, of the gate voltage that has the most drain biases."""
    gates = gate_groups(table.vg)
    drain_counts = [
        len(np.unique(drain_groups(table.vd[gates == gate]))) for gate in range(gates.max() + 1)
    ]
    rows = np.flatnonzero(gates == np.argmax(drain_counts))
    return rows[np.argsort(table.vd[rows])]


def law_grids(table: FlickerTable) -> Iterator[LawGrid]:
    """The grid of every law and mixture that applies at the table's temperature and biases."""
    traps = [law for law, entry in TRAP_CANDIDATES.items() if entry.applies_to(table)]
    mobilities = [law for law, entry in MOBILITY_CANDIDATES.items() if entry.applies_to(table)]
    number = _number_grid(table)
    coarse = [_correlated_grid(table, law, _COUPLINGS_IN_MIXTURE) for law in traps]

    yield number
    for trap in traps:
        yield _correlated_grid(table, trap, _COUPLINGS)
    for law in mobilities:
        mobility = _mobility_grid(table, law)
        yield mobility
        for trap_grid in (number, *coarse):
            yield _sum_grid(trap_grid, mobility)
        if table.vd.max() > _MIN_SWITCH_SPAN * table.vd.min():
            yield _switch_grid(table, mobility)


def _as_entries(values: Array) -> Array:
    """Join all axes but the last, which is that of the points."""
    return values.reshape(-1, values.shape[-1])


def _number_grid(table: FlickerTable) -> LawGrid:
    """Number fluctuations alone, for which Svg is constant."""
    constant = np.ones((1, len(table.kf)))
    return LawGrid(
        mechanism="number",
        trap="classic",
        mobility="none",
        trap_part=constant,
        mobility_part=np.zeros_like(constant),
        coupling=np.zeros(1),
        ratio=np.zeros(1),
    )


def _correlated_grid(table: FlickerTable, law: TrapLaw, count: int) -> LawGrid:
    """``(1 + coupling shape/gm)^2``, for `count` couplings and each variant of the shape."""
    term = TRAP_CANDIDATES[law].gate_shapes(table)
    coupling = np.geomspace(*_COUPLING_RANGE, count)[:, None] / term.max(axis=1)
    trap_part = _as_entries((1 + coupling[..., None] * term) ** 2)
    return LawGrid(
        mechanism="correlated",
        trap=law,
        mobility="none",
        trap_part=trap_part,
        mobility_part=np.zeros_like(trap_part),
        coupling=coupling.ravel(),
        ratio=np.zeros(coupling.size),
    )


def _mobility_grid(table: FlickerTable, law: MobilityLaw) -> LawGrid:
    """``shape / gm^2``, for each variant of the shape."""
    mobility_part = MOBILITY_CANDIDATES[law].gate_shapes(table)
    return LawGrid(
        mechanism="mobility",
        trap="none",
        mobility=law,
        trap_part=np.zeros_like(mobility_part),
        mobility_part=mobility_part,
        coupling=np.zeros(len(mobility_part)),
        ratio=np.ones(len(mobility_part)),
    )


def _sum_grid(trap: LawGrid, mobility: LawGrid) -> LawGrid:
    """Sums of both parts, in every ratio at which each is the larger one at some bias.

    To keep the grid small, only the first variant of the mobility part and the middle one are used.
    """
    variants = mobility.mobility_part[:: max(len(mobility.mobility_part) // 2, 1)]
    # The axes are [ratio, trap entry, variant, point].
    traps = trap.trap_part[:, None]
    log_contrast = np.log(traps / variants)
    steps = np.linspace(0, 1, _RATIOS)[:, None, None]
    ratio = np.exp(log_contrast.min(axis=-1) + steps * np.ptp(log_contrast, axis=-1))
    mobility_part = ratio[..., None] * variants
    return LawGrid(
        mechanism="mixed",
        trap=trap.trap,
        mobility=mobility.mobility,
        trap_part=_as_entries(np.broadcast_to(traps, mobility_part.shape)),
        mobility_part=_as_entries(mobility_part),
        coupling=np.broadcast_to(trap.coupling[:, None], ratio.shape).ravel(),
        ratio=ratio.ravel(),
    )


def _switch_grid(table: FlickerTable, mobility: LawGrid) -> LawGrid:
    """The first variant of a mobility law below a drain bias, and number fluctuations above it."""
    shape = mobility.mobility_part[0]
    crossover = np.geomspace(
        _CROSSOVER_MARGIN * table.vd.min(), table.vd.max() / _CROSSOVER_MARGIN, _CROSSOVERS
    )
    rows = drain_sweep(table)
    log_at_crossover = np.interp(np.log(crossover), np.log(table.vd[rows]), np.log(shape[rows]))
    # The axes are [jump, crossover, point].
    ratio = np.exp(-log_at_crossover) * _JUMPS[:, None]
    share = trap_share(table.vd, crossover[:, None])
    mobility_part = ratio[..., None] * (1 - share) * shape
    return LawGrid(
        mechanism="mixed",
        trap="classic",
        mobility=mobility.mobility,
        trap_part=_as_entries(np.broadcast_to(share, mobility_part.shape)),
        mobility_part=_as_entries(mobility_part),
        coupling=np.zeros(ratio.size),
        ratio=ratio.ravel(),
        crossover=np.tile(crossover, len(_JUMPS)),
    )


def crossovers(table: FlickerTable, grid: LawGrid) -> Array:
    """Per entry, the drain bias [V] at which the other part becomes the larger one; else NaN.

    For a sum it is the first such bias along `drain_sweep`, interpolated on logarithmic axes.
    """
    if grid.crossover is not None:
        return grid.crossover
    found = np.full(len(grid.ratio), np.nan)
    if grid.mechanism != "mixed":
        return found
    rows = drain_sweep(table)
    if len(rows) < 2:
        return found

    log_vd = np.log(table.vd[rows])
    trap_lead = np.log(grid.trap_part[:, rows] / grid.mobility_part[:, rows])
    step = np.argmax(np.diff(trap_lead > 0, axis=1), axis=1)
    entries = np.arange(len(step))
    before, after = trap_lead[entries, step], trap_lead[entries, step + 1]
    crossed = before * after < 0
    step, before, after = step[crossed], before[crossed], after[crossed]
    found[crossed] = np.exp(log_vd[step] + np.diff(log_vd)[step] * before / (before - after))
    return found

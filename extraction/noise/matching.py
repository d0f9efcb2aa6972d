"""Says whether the Lorentzians of a time record are its RTN traps."""

import math
from collections.abc import Sequence

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.spectrum import Lorentzian
from trapcard.extraction.traces.analysis import find_defects
from trapcard.measurements.types import Trace
from trapcard.physics.telegraph import RtnTrap

#: A corner and a plateau may differ from a trap's by these ln factors (35% and 50%), which were
#: chosen. The trap's own errors are not otherwise counted.
_CORNER_TOLERANCE, _PLATEAU_TOLERANCE = 0.3, 0.4
#: So many of the Lorentzian's standard errors are allowed on top.
_SIGMAS = 3


def match_traps(lorentzians: Sequence[Lorentzian], record: Trace) -> list[RtnTrap | None]:
    """For each Lorentzian, the first trap in the record that has its corner and plateau.

    A two-level trap with the correlation time tau has its corner at ``1 / (2 pi tau)``. None means
    generation-recombination noise of many centres, or a trap that is too faint or fast.

    Parameters
    ----------
    lorentzians : those of the record's spectrum, with plateaus in [A^2/Hz]
    record : the drain current against time. The `eta` of its traps is therefore a current [A].
    """
    if not lorentzians:
        return []
    traps = find_defects(record.t, record.id).traps
    return [_first_match(lorentzian, traps) for lorentzian in lorentzians]


def _first_match(lorentzian: Lorentzian, traps: Sequence[RtnTrap]) -> RtnTrap | None:
    for trap in traps:
        corner = 1 / (2 * math.pi * trap.tau)
        same_corner = _agrees(lorentzian.corner, corner, _CORNER_TOLERANCE)
        if same_corner and _agrees(lorentzian.plateau, trap.plateau, _PLATEAU_TOLERANCE):
            return trap
    return None


def _agrees(found: Estimate, expected: float, tolerance: float) -> bool:
    relative_error = (found.stderr or 0.0) / found.value
    return abs(math.log(found.value / expected)) < tolerance + _SIGMAS * relative_error

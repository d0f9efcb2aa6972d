"""Says whether the Lorentzians of a time record are its RTN traps."""

import math
from collections.abc import Sequence

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.spectrum import Lorentzian
from trapcard.extraction.traces.analysis import find_defects
from trapcard.measurements.types import Trace
from trapcard.physics.telegraph import RtnTrap


def _agree(found: Estimate, expected: float, slack: float) -> bool:
    return abs(math.log(found.value / expected)) < slack + 3 * (found.stderr or 0.0) / found.value


def match_traps(lorentzians: Sequence[Lorentzian], record: Trace) -> list[RtnTrap | None]:
    """For each Lorentzian, the trap with its corner and plateau. Its `eta` is a current here.

    None means generation-recombination noise of many centres, or a trap that is too faint or fast.
    """
    traps = find_defects(record.t, record.id).traps if lorentzians else []
    return [
        next(
            (
                t
                for t in traps
                if _agree(x.corner, 1 / (2 * math.pi * t.tau), 0.3)
                and _agree(x.plateau, t.plateau, 0.4)
            ),
            None,
        )
        for x in lorentzians
    ]

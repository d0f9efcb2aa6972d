"""The reasons to doubt a defect. docs/traces.md explains them."""

FEW_TRANSITIONS = "few transitions"
LIKE_TRAP = "size of an RTN trap"
NEAR_LIMIT = "below the detection limit"
AT_EDGE = "at the edge of the trace"
TOO_FAST = "dwells near the sampling interval"
CROWDED = "more traps than can be told apart"
POOR_FIT = "poor fit"
WRONG_SIGN = "step of the wrong sign"
COUPLED = "coupled to another defect"
THREE_LEVEL = "part of a three-level trap"
VANISHING = "vanishes for a time"

#: With one of these, a trap's two time constants do not describe it.
NOT_TWO_STATE = frozenset({POOR_FIT, COUPLED, THREE_LEVEL, VANISHING})

"""The reasons to doubt a defect. docs/traces.md explains them."""

FEW_TRANSITIONS = "few transitions"
LIKE_TRAP = "size of an RTN trap"
NEAR_LIMIT = "below the detection limit"
AT_EDGE = "at the edge of the trace"
TOO_FAST = "dwells near the sampling interval"
CROWDED = "more traps than can be told apart"

"""Follows single defects from trace to trace.

`cycles` gathers the emissions of repeated stress and recovery on one device, `association` weighs
which defect made each, `tracking` decides how many defects there are, and `tracked` gives their
parameters with errors. `kinetics` adds what several stress times and temperatures show.

`following` recognises an RTN trap at another bias, and `levels` gives its depth and energies.
"""

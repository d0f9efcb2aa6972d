"""Single defects from recovery and telegraph-noise traces.

`analysis` is the way in, and `results` holds what comes out. `conversion` turns current into gate
voltage, and `summary` states the results in both. `histogram` and `pairing` are the two published
methods. `markov` runs the default method, whose steps are these:

1. `conditioning` and `hum` prepare the trace, and `smooth` sets aside one that has no levels.
2. `allan` and `background` measure and model its noise.
3. `segments` cuts it wherever its level may change.
4. `decoder` and `beam` find the likeliest history of some traps, with jumps as `emission` expects.
5. `traps` and `dwell` fit those traps' amplitudes and rates.
6. `search` decides which traps there are. `proposal` guesses them, and `gaussian` tests them.
7. `remainder` and `steps` fit the one-off steps and the trend.
8. `describe` turns all this into defects.
9. `faint` seeks faster and fainter traps in the `residual`. `chain` fits one by `forward` passes,
   and `spectral` gives the noise that it must beat.
10. `misfit` and `anomalies` judge the result, and set `flags`.

Units in docstrings include "[signal]", which is that of the samples, whatever it is, and
"[normalised signal]", in which the noise is about 1. A constant marked as chosen has no derivation;
``python benchmarks/traces.py accuracy`` shows what a change to it does.
"""

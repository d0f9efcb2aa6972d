"""The statistics of a population of defects, from a campaign of traces.

`model` is the way in. `problem` sets up the fit from the `evidence` of each group of traces and
from the `amplitudes` of their steps, `likelihood` solves it, and `goodness` judges it. `telegraph`
fits the RTN traps, which are a population of their own.
"""

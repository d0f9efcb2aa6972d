"""The round trips, one file per kind: simulate a measurement, and compare."""

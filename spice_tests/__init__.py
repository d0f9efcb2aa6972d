"""Simulator runners and the round trips that compare them with the measurements."""

"""Synthetic measurements whose true parameters are known, for the demo and for tests."""

from trapcard.measurements.synthetic.technology import Technology

__all__ = ["Technology"]

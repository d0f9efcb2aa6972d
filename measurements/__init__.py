"""Sweeps, spectra and traces in SI units, their readers, and synthetic data."""

"""Errors, units, estimates and file output: what every stage shares."""

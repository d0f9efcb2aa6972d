"""Single defects from recovery and telegraph-noise traces."""

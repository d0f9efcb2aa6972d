"""Fits a plain BSIM4 card to the measurements, with ngspice as the model."""

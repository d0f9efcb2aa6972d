"""Noise parameters: levels per spectrum, then trap density and mobility coupling."""

"""The steps of `fit_noise` that follow the screening, for spectra that are already taken apart."""

from collections.abc import Sequence

from trapcard.common.errors import DataError
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.methods import CARD_METHOD, FlickerInputs
from trapcard.extraction.noise.model import (
    NoiseModel,
    _fit_gamma,
    _with_card_law,
    _with_diagnosis,
    _with_gamma,
    _with_methods,
    _with_white,
)
from trapcard.extraction.options import FitOptions


def refit_noise(
    levels: Sequence[BiasLevel],
    dc: DcModel,
    eot: float,
    tunnel_length: float,
    omega: float | None,
    options: FitOptions,
    polarity: str,
) -> NoiseModel:
    """As `fit_noise`, from some of the `levels` that it found. The law is chosen afresh."""
    model, window = NoiseModel(tuple(levels), left_out=(), warnings=()), options.noise_overdrive
    gamma = _fit_gamma(model.resolved, dc, window)
    known = {"eot": eot, "tunnel_length": tunnel_length}
    inputs = FlickerInputs(
        levels=model.resolved, exponents=gamma, omega=omega, overdrive=window, **known
    )
    model = _with_diagnosis(_with_gamma(model, gamma), inputs, dc, polarity)
    model = _with_methods(model, inputs, dc)
    if CARD_METHOD not in model.methods:
        raise DataError("the remaining spectra give no trap density", "Measure more biases.")
    model = _with_card_law(model, inputs, dc)
    return _with_white(model, model.exponents or gamma, dc)

"""Noise parameters, from spectra to the card's law. `model` is the way in, and calls these steps.

1. One spectrum: `spectrum` takes it apart. `interference` and `lines` find what is left out,
   `spectrum_model` is the model, `whittle` fits it, `stepwise` chooses its terms, and
   `decomposition` runs these in turn. `matching` compares Lorentzians with RTN traps.
2. A device's spectra: `screening` gives each its bias and level, through `biases` and `parts`, and
   drops the `outliers`. `exponents` finds gamma, and `tracks` follows the Lorentzians.
3. Nt and omega: `gain` gives gm and Id/gm0, `level_fit` and `correlated` fit the law of number
   fluctuations, and `methods` does so in three ways.
4. The origin: `tables` joins levels and DC, `candidates` lists the laws, `law_grids` and `evidence`
   rank them, and `origin` gives the verdict. `diagnosis` and `transport` add physical parameters.
5. The card's law: `choice` picks it, `laws` refits any but the classic one, and `cautions` warns.
6. White noise: `floors` measures it, `thermal` fits it, and `white` says whose it is.
"""

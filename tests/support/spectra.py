"""Synthetic spectra and bias sweeps with a known make-up."""

import numpy as np


def draw_spectrum(rng, count=None, f=None, averages=50):
    """White + flicker + 0 to 2 Lorentzians + mains lines, at any level from 1e-22 to 1e-9.

    A Lorentzian stands 2 to 20 times above the rest at its corner, and corners lie a decade apart.
    """
    f = np.logspace(0, 5, 251) if f is None else f
    kf, gamma = 10 ** rng.uniform(-22, -9), rng.uniform(0.9, 1.1)
    white = kf / 10 ** rng.uniform(3, 4.5)
    base = white + kf / f**gamma
    count = rng.integers(3) if count is None else count
    corners = np.sort(10 ** rng.uniform(1.3, 4, count))
    while count == 2 and corners[1] < 10 * corners[0]:
        corners = np.sort(10 ** rng.uniform(1.3, 4, count))
    parts, psd = [], base.copy()
    for corner in corners[::-1]:
        plateau = 2 * np.interp(corner, f, psd) * 10 ** rng.uniform(0.3, 1.3)
        psd += plateau / (1 + (f / corner) ** 2)
        parts.insert(0, (plateau, corner))
    psd *= rng.gamma(averages, 1 / averages, len(f))
    mains = rng.choice([50, 60])
    for harmonic in range(1, rng.integers(2, 8)):
        psd[np.abs(f - harmonic * mains).argmin()] *= 1 + 10 ** rng.uniform(0.5, 2.5) / harmonic
    return f, psd, {"kf": kf, "gamma": gamma, "white": white, "lorentzians": parts}


MECHANISMS = ("number", "correlated", "mobility", "mixed")


def draw_sweep(rng, mechanism, kelvin=300, points=16, lowest=-0.1):
    """Columns of a gate sweep with 10% scatter, from a square-law device with a soft turn-on."""
    slope, theta, vd = (
        1.2 * 8.617e-5 * max(kelvin, 40),
        rng.uniform(0, 0.6),
        0.05 if kelvin > 40 else 5e-4,
    )

    def state(vg):
        q = slope * np.logaddexp(0, (vg - 0.4) / slope)
        return q, 1e-3 * vd * (q if kelvin > 40 else q * q / 0.3) / (1 + theta * q)

    vg = 0.4 + np.linspace(lowest * max(kelvin, 40) / 300, 0.7, points)
    (q, current), gm = state(vg), (state(vg + 1e-6)[1] - state(vg - 1e-6)[1]) / 2e-6
    mobility = current**2 / q / gm**2 if kelvin > 40 else current**1.5 / gm**2
    x = current / gm if kelvin > 40 else current**1.5 / gm
    middle = np.exp(
        np.interp(rng.uniform(0.3, 0.7), [0, 1], np.log([mobility.min(), mobility.max()]))
    )
    shape = {
        "number": 1 + 0 * x,
        "correlated": (1 + rng.uniform(1, 6) * x / x.max()) ** 2,
        "mobility": mobility / middle,
        "mixed": 1 + mobility / middle,
    }[mechanism]
    kf = 10 ** rng.uniform(-12, -8) * shape * rng.lognormal(0, 0.1, points)
    return {"vg": vg, "vd": vd + 0 * vg, "id": current, "gm": gm, "kf": kf}

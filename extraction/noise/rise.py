"""How much stress has raised the flicker noise, and with which mechanism's shift that goes.

An aged spectrum is compared with the fresh ones at the same overdrive, referred to the gate. So
neither the shift nor the loss of gain passes for a change in the number of traps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.side_effects import SIGMAS
from trapcard.measurements.types import same_drain_bias
from trapcard.physics.hot_carriers import fixed_share
from trapcard.physics.noise import gate_noise
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

# The values below were chosen.
#: An aged spectrum counts if its overdrive lies within this [V] of the fresh ones.
_REACH = 0.15
#: The least error of ln(level): no two measurements of noise agree better.
_LEAST_ERROR = 0.03
#: A mechanism's effect is fitted if it gives this share of the shift after some stress.
_RULING_SHARE = 0.5
#: The parameter of each mechanism, in the order of `MeanDamage`.
_NAMES = ("dnt_per_dvt", "hc_dnt_per_dvt")


class MeanDamage(NamedTuple):
    """The shifts [V] by BTI and by hot carriers, and the loss of gain by both."""

    bti: float
    carriers: float
    loss: float


class NoiseRise(NamedTuple):
    """The aged flicker level over the fresh one, with the standard error of its logarithm."""

    damage: MeanDamage
    ratio: float
    ln_error: float


@dataclass(frozen=True)
class FreshNoise:
    """The fresh `levels`, and what it takes to refer a level to the gate.

    `fixed_rsd_w` is the resistance, times width, that a loss of gain leaves alone [ohm m].
    """

    levels: Sequence[BiasLevel]
    transistors: Transistors
    gamma: float
    omega: float
    fixed_rsd_w: float

    def rise(self, aged: Sequence[BiasLevel], damage: MeanDamage) -> NoiseRise | None:
        """That of one site's spectra after one stress; None if no fresh ones are like them."""
        pairs = [pair for level in aged if level.resolved and (pair := self._ratio(level, damage))]
        if not pairs:
            return None
        logs, errors = np.array(pairs).T
        mean = float(np.average(logs, weights=errors**-2))
        of_levels = float(np.sum(errors**-2) ** -0.5)
        of_biases = float(logs.std(ddof=1)) / math.sqrt(len(logs)) if len(logs) > 1 else 0.0
        fresh = [level for level in self.levels if level.point.site == aged[0].point.site]
        of_dies = math.hypot(_error_of_dies(aged), _error_of_dies(fresh))
        error = math.hypot(max(of_levels, of_biases), of_dies, _LEAST_ERROR)
        return NoiseRise(damage, math.exp(mean), error)

    def _ratio(self, level: BiasLevel, damage: MeanDamage) -> tuple[float, float] | None:
        """ln of an aged level over the fresh one, and its error."""
        site, spectrum = level.point.site, level.point.spectrum
        alike = [
            own
            for own in self.levels
            if own.resolved
            and (own.point.site, own.point.spectrum.vb) == (site, spectrum.vb)
            and same_drain_bias(own.point.spectrum.vd, spectrum.vd)
        ]
        alike.sort(key=lambda own: own.point.spectrum.vg)
        gates, vg = [own.point.spectrum.vg for own in alike], self._fresh_gate(level, damage)
        if not (alike and gates[0] - _REACH <= vg <= gates[-1] + _REACH):
            return None
        fresh = [self._at_gate(own, gate, loss=0.0) for own, gate in zip(alike, gates, strict=True)]
        fresh_error = np.interp(vg, gates, [own.fit.level_error for own in alike])
        ratio = self._at_gate(level, vg, damage.loss) - np.interp(vg, gates, fresh)
        return float(ratio), math.hypot(level.fit.level_error, fresh_error)

    def _fresh_gate(self, level: BiasLevel, damage: MeanDamage) -> float:
        """The gate voltage [V] at which a fresh device has an aged level's overdrive."""
        site, spectrum = level.point.site, level.point.spectrum
        if not spectrum.by_current:
            return spectrum.vg - damage.bti - damage.carriers
        fixed = self._fixed_share(site, spectrum.id, spectrum.vd)
        current = spectrum.id / (1 - damage.loss * (1 - fixed))
        return self.transistors.gate_voltage(site, current, spectrum.vd, spectrum.vb)

    def _fixed_share(self, site: Site, current: float, vd: float) -> float:
        return float(fixed_share(self.fixed_rsd_w / site.w, current, vd))

    def _at_gate(self, level: BiasLevel, vg: float, loss: float) -> float:
        """ln of a level as flat-band noise, but for a constant. `vg` is that of a fresh device."""
        site, spectrum = level.point.site, level.point.spectrum
        state = self.transistors.at(site, vg, spectrum.vd, spectrum.vb)
        fixed = self._fixed_share(site, state.id.item(), spectrum.vd)
        gm = state.gm.item() * (1 - loss) / (1 - loss * fixed) ** 2
        shape = gate_noise(1.0, self.omega, state.id / state.gm0).item()
        return level.log_level(self.gamma) - math.log(
            shape * (gm**2 if spectrum.kind == "sid" else 1)
        )


def _error_of_dies(levels: Sequence[BiasLevel]) -> float:
    """That of the mean ln(level), where there are several dies."""
    errors = [
        own.dies.std(ddof=1) / math.sqrt(len(own.dies)) for own in levels if len(own.dies) > 1
    ]
    return float(np.median(errors)) if errors else 0.0


def traps_per_shift(rises: Sequence[NoiseRise]) -> dict[str, Estimate]:
    """The relative rise of Nt per volt of each mechanism's shift [1/V], where it is real."""
    shifts = np.array([(rise.damage.bti, rise.damage.carriers) for rise in rises]).reshape(-1, 2)
    ratios, ln_errors = np.array([(rise.ratio, rise.ln_error) for rise in rises]).reshape(-1, 2).T
    rules = np.any((shifts >= _RULING_SHARE * shifts.sum(axis=1)[:, None]) & (shifts > 0), axis=0)
    if not rules.any():
        return {}
    errors = ratios * ln_errors
    design, target = shifts[:, rules] / errors[:, None], (ratios - 1) / errors
    slopes, misfit = nnls(design, target)
    scale = max(misfit / math.sqrt(max(len(rises) - len(slopes), 1)), 1.0)
    stderrs = scale * np.sqrt(np.diag(np.linalg.pinv(design.T @ design)))
    names = [name for name, fitted in zip(_NAMES, rules, strict=True) if fitted]
    return {
        name: Estimate(slope, stderr)
        for name, slope, stderr in zip(names, slopes.tolist(), stderrs.tolist(), strict=True)
        if slope > SIGMAS * stderr
    }

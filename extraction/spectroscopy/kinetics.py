"""What several stress times and temperatures add to a device's tracked defects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.spectroscopy.arrhenius import activation_energy
from trapcard.extraction.spectroscopy.tracked import (
    INTERVAL_WIDTH,
    PROFILE_DROP,
    WIDEST_TAU,
    TrackedCycles,
    TrackedDefect,
)

#: Tau_c is sought up to this factor beyond the stress times at each end, in this many steps.
_BEYOND, _TAU_STEPS = 100.0, 400
#: The occupancies after an endless stress that are tried.
_FULL_OCCUPANCIES = np.linspace(0.01, 0.995, 100)
#: Two etas are alike within this many standard errors plus this share. Both are chosen.
_ALIKE_SIGMAS, _ALIKE_SHARE = 3.0, 0.06


def with_capture_times(tracked: TrackedCycles, stress_times: Array) -> TrackedCycles:
    """Adds tau_c, from how occupancy rises with each cycle's time under stress [s].

    A defect that starts empty is charged with the chance ``p (1 - exp(-t / (p tau_c)))``, where p
    is below 1 if it also emits under stress. The occupancy becomes that after the longest stress.
    """
    if len(np.unique(stress_times)) < 2:
        return tracked
    defects = []
    for defect, seen in zip(tracked.defects, tracked.share.sum(axis=1).T, strict=True):
        if defect.tau_e and defect.occupancy:
            in_window = tracked.steps.chance_in_window(np.array([defect.tau_e.value]))[:, 0]
            longest = stress_times == stress_times.max()
            occupancy = _occupancy(seen[longest], in_window[longest], pooled=defect.occupancy)
            tau_c = _capture_time(stress_times, seen, in_window)
            defects.append(replace(defect, tau_c=tau_c, occupancy=occupancy))
        else:
            defects.append(defect)
    return replace(tracked, defects=tuple(defects))


def _occupancy(seen: Array, in_window: Array, pooled: Estimate) -> Estimate:
    """That of some of the cycles. It is no surer than the `pooled` one of all."""
    share = (seen.sum() + 1) / (len(seen) + 2)
    counting_error = float(np.sqrt(share * (1 - share) / len(seen)) / in_window.mean())
    occupancy = min(float(seen.sum() / in_window.sum()), 1.0)
    return Estimate(occupancy, max(counting_error, pooled.stderr or 0.0))


def _capture_time(stress_times: Array, seen: Array, in_window: Array) -> Estimate | None:
    """Tau_c [s] by profile likelihood; None if the stresses only bound it."""
    times, kind = np.unique(stress_times, return_inverse=True)
    cycles, emissions = np.bincount(kind), np.bincount(kind, weights=seen)
    visible = np.bincount(kind, weights=in_window) / cycles
    taus = np.geomspace(times[0] / _BEYOND, times[-1] * _BEYOND, _TAU_STEPS)
    full = _FULL_OCCUPANCIES[:, None, None]
    chance = visible * full * -np.expm1(-times / (full * taus[:, None]))
    binomial = xlogy(emissions, chance) + xlogy(cycles - emissions, 1 - chance)
    profile = binomial.sum(axis=2).max(axis=0)
    allowed = profile > profile.max() - PROFILE_DROP
    log_span = float(np.ptp(np.log(taus[allowed])))
    if allowed[0] or allowed[-1] or log_span > np.log(WIDEST_TAU):
        return None
    tau = float(taus[profile.argmax()])
    return Estimate(tau, tau * log_span / INTERVAL_WIDTH)


def across_temperatures(
    by_temperature: Mapping[float, Sequence[TrackedDefect]],
) -> list[dict[float, TrackedDefect]]:
    """Each physical defect at the temperatures [K] where it shows, with its activation energies.

    Defects are matched by eta. Those that share one are taken to keep their order in tau_e, and are
    left unmatched where their number changes.
    """
    chains: list[dict[float, TrackedDefect]] = []
    for kelvin in sorted(by_temperature):
        present = by_temperature[kelvin]
        latest = [(chain[max(chain)], chain) for chain in chains]
        latest.sort(key=lambda pair: pair[0].tau_e.value if pair[0].tau_e else np.inf)
        for defect in present:
            rivals = [other for other in present if _are_alike(other, defect)]
            earlier = [chain for last, chain in latest if _are_alike(last, defect)]
            match = earlier[rivals.index(defect)] if len(earlier) == len(rivals) else None
            if match is None or kelvin in match:
                chains.append({kelvin: defect})
            else:
                match[kelvin] = defect
    return [_with_energies(chain) for chain in chains]


def _are_alike(first: TrackedDefect, second: TrackedDefect) -> bool:
    one, other = first.eta or first.delta_i, second.eta or second.delta_i
    noise = _ALIKE_SIGMAS * np.hypot(one.stderr or 0.0, other.stderr or 0.0)
    return bool(abs(one.value - other.value) < noise + _ALIKE_SHARE * max(one.value, other.value))


def _with_energies(chain: dict[float, TrackedDefect]) -> dict[float, TrackedDefect]:
    emission = activation_energy({k: d.tau_e for k, d in chain.items() if d.tau_e})
    capture = activation_energy({k: d.tau_c for k, d in chain.items() if d.tau_c})
    return {k: replace(d, ea_emission=emission, ea_capture=capture) for k, d in chain.items()}

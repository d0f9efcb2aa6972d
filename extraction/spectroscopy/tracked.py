"""The defects that repeat over a device's cycles, with their errors and flags."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.spectroscopy.association import (
    Association,
    fit_defects,
    size_weights,
    time_profile,
)
from trapcard.extraction.spectroscopy.cycles import Emissions
from trapcard.extraction.spectroscopy.tracking import track
from trapcard.extraction.traces.flags import LIKE_TRAP, NEAR_LIMIT
from trapcard.extraction.traces.summary import TraceSummary

# The flags that only a tracked defect has. docs/spectroscopy.md explains them.
OUTSIDE_WINDOW = "emits mostly outside the trace"
UNDETERMINED = "tau_e and occupancy are not determined"

#: Fewer cycles are not tracked: even a defect that emits in each would hardly stand out of chance.
MIN_CYCLES = 5
#: The errors come from this many resamplings of the cycles, each refitted for this many rounds.
_RESAMPLINGS, _ROUNDS = 40, 8
#: The 95% interval of a profile lies within this of its peak, and spans this many standard errors.
PROFILE_DROP, INTERVAL_WIDTH = 1.92, 3.92
#: A tau whose 95% interval spans more than this factor is not given. Chosen.
WIDEST_TAU = 10.0
#: A defect is flagged if under this share of its emissions fall within a trace. Chosen.
_IN_WINDOW = 0.5


@dataclass(frozen=True)
class TrackedDefect:
    """One physical defect.

    Attributes
    ----------
    eta : its threshold shift [V], which needs a transfer curve or gm
    delta_i : its step in drain current [A]
    tau_e : its mean time to emission [s], or None if the traces do not determine it
    occupancy : the chance that a stress leaves it charged, or None likewise
    emissions : in how many cycles it was seen to emit
    flags : reasons for doubt
    tau_c : its mean time to capture under stress [s], if several stress times show it
    ea_emission, ea_capture : the activation energies of both times [eV], if temperatures show them
    """

    eta: Estimate | None
    delta_i: Estimate
    tau_e: Estimate | None
    occupancy: Estimate | None
    emissions: int
    flags: tuple[str, ...]
    tau_c: Estimate | None = None
    ea_emission: Estimate | None = None
    ea_capture: Estimate | None = None


@dataclass(frozen=True)
class TrackedCycles:
    """A device's `defects`, its `steps`, and the chance that each defect made each step.

    `share` holds that chance as [cycle, place, defect].
    """

    defects: tuple[TrackedDefect, ...]
    steps: Emissions = field(repr=False)
    share: Array = field(repr=False)

    @property
    def strays(self) -> int:
        """The number of steps that no tracked defect made."""
        return round(float(self.steps.is_real.sum() - self.share.sum()))


def track_defects(traces: Sequence[TraceSummary]) -> TrackedCycles:
    """The defects that repeat in these recovery traces of one device, in order of tau_e."""
    steps = Emissions.of(traces)
    fit = track(steps)
    if fit is None:
        return TrackedCycles((), steps, share=np.zeros((*steps.time.shape, 0)))
    scatter = _resampled_scatter(steps, fit)
    defects = (_described(steps, fit, k, errors) for k, errors in enumerate(scatter))
    return TrackedCycles(tuple(defects), steps, fit.share)


def _resampled_scatter(steps: Emissions, fit: Association) -> Array:
    """The standard deviations of size, ln tau and occupancy, as [defect, parameter].

    Resampling the cycles covers the doubt as to which defect made which step.
    """
    rng, values = np.random.default_rng(0), []
    for _ in range(_RESAMPLINGS):
        resampled = steps.select(rng.integers(len(steps), size=len(steps)))
        if resampled.is_real.any():
            own = fit_defects(resampled, fit.defects, _ROUNDS)
            seen = own.share.sum(axis=(0, 1)) > 1
            found = own.defects.size, np.log(own.defects.tau), own.defects.occupancy
            values.append(np.where(seen, found, np.nan))
    return np.asarray(np.nanstd(values, axis=0).T)


def _described(steps: Emissions, fit: Association, k: int, scatter: Array) -> TrackedDefect:
    """Defect k. Each error is the larger of its `scatter` and of what its own steps allow."""
    share, defects = fit.share[..., k], fit.defects
    size, tau, occupancy = (float(x[k]) for x in (defects.size, defects.tau, defects.occupancy))
    seen = float(share.sum())
    size_error = max(float(scatter[0]), float(size_weights(steps, fit)[..., k].sum()) ** -0.5)
    amperes = float(np.average(steps.current / steps.size, weights=share))

    taus, occupancies, profile = time_profile(steps, share[..., None])
    allowed = profile[:, 0] > profile.max() - PROFILE_DROP
    log_span = float(np.ptp(np.log(taus[allowed])))
    is_determined = log_span < np.log(WIDEST_TAU) and not (allowed[0] or allowed[-1])
    tau_error = max(float(scatter[1]), log_span / INTERVAL_WIDTH, seen**-0.5)
    in_window = float(steps.chance_in_window(np.array([tau])).mean())
    seen_share = (seen + 1) / (len(steps) + 2)  # never 0 or 1, which would have no error
    counting_error = np.sqrt(seen_share * (1 - seen_share) / len(steps)) / in_window
    from_tau = np.ptp(occupancies[allowed]) / INTERVAL_WIDTH
    occupancy_error = max(float(scatter[2]), float(np.hypot(counting_error, from_tau)))

    flags = {
        NEAR_LIMIT: size < steps.limit,
        LIKE_TRAP: np.average(steps.like_trap, weights=share) > 0.5,
        OUTSIDE_WINDOW: is_determined and in_window < _IN_WINDOW,
        UNDETERMINED: not is_determined,
    }
    return TrackedDefect(
        eta=Estimate(size, size_error) if steps.in_volts else None,
        delta_i=Estimate(size * amperes, size_error * amperes),
        tau_e=Estimate(tau, tau * tau_error) if is_determined else None,
        occupancy=Estimate(occupancy, occupancy_error) if is_determined else None,
        emissions=round(seen),
        flags=tuple(flag for flag, applies in flags.items() if applies),
    )

"""A BTI campaign, reduced to what its statistics need. Voltages are magnitudes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.units import engineering
from trapcard.measurements.types import describe
from trapcard.physics.occupancy import Stress
from trapcard.physics.scaling import Site


@dataclass(frozen=True)
class Condition:
    """How traces were taken. Without a `stress_time`, they were taken during the stress.

    Attributes
    ----------
    vg, vd : the bias at which the current was read [V]
    relax_vg : the gate voltage at rest [V]
    duty, period : of a pulsed stress, as in `Stress`
    delay : the rest before each reading of a trace that was taken during the stress [s]
    stress_vd, stress_vsb : the drain bias and the reverse body bias under stress [V]
    """

    site: Site
    vg: float
    vd: float
    stress_vg: float
    stress_time: float | None
    relax_vg: float
    duty: float = 1.0
    period: float = 0.0
    delay: float = 0.0
    stress_vd: float = 0.0
    stress_vsb: float = 0.0

    @property
    def area(self) -> float:
        """The gate area."""
        return self.site.w * self.site.l

    @property
    def is_bti(self) -> bool:
        """Whether drain and body were at the source's voltage during the stress."""
        return not (self.stress_vd or self.stress_vsb)

    @property
    def label(self) -> str:
        """As messages and check names spell it."""
        when = (
            "during"
            if self.stress_time is None
            else f"after {engineering(self.stress_time, 's')} of"
        )
        how = f"{self.stress_vg:.4g} V"
        if self.stress_vd:
            how += f" with Vd={self.stress_vd:.4g} V"
        if self.stress_vsb:
            how += f" and Vsb={self.stress_vsb:.4g} V"
        if self.duty < 1:
            how += f" at duty {self.duty:.4g}"
            how += f" and {engineering(1 / self.period, 'Hz')}" if self.period else ""
        if self.delay:
            how += f", read after {engineering(self.delay, 's')}"
        return f"{when} {how}, {describe(self.site)}"

    def at(self, t: float) -> Stress:
        """What a device has been through at time `t` of its trace."""
        time, rest = (t, self.delay) if self.stress_time is None else (self.stress_time, t)
        stress = Stress(self.stress_vg, time, self.site.temperature, self.duty, self.period, rest)
        return replace(stress, vd=self.stress_vd, vsb=self.stress_vsb)


@dataclass(frozen=True)
class Observation:
    """One trace, in volts of threshold shift.

    Emissions are trusted between the times in `window`, and above `limit`. `shift` is the mean
    shift around each of `times`. `traps` has rows of eta, tau_c and tau_e. If the device's
    defects were tracked over its cycles, `defect_numbers` tells which made each emission, with -1
    for none.
    """

    device: str
    window: tuple[float, float]
    limit: float
    emissions: Array
    etas: Array
    times: Array
    shift: Array
    traps: Array
    defect_numbers: Index | None = None

    @property
    def trusted_defects(self) -> Index:
        """The number of the defect behind each trusted emission, or -1."""
        if self.defect_numbers is None:
            return np.full(np.count_nonzero(self.trusted), -1)
        return self.defect_numbers[self.trusted]

    @property
    def trusted(self) -> Mask:
        """Which emissions lie where none would have been missed."""
        start, end = self.window
        return (self.emissions > start) & (self.emissions <= end) & (self.etas > self.limit)

    @property
    def trap_limit(self) -> float:
        """A trap needs more amplitude than a step to be found whatever its dwell times."""
        return 2.5 * self.limit


@dataclass(frozen=True)
class Group:
    """The traces of one condition.

    `zero_error` is how well (V) the transfer curve fixes the fresh current: infinite if there is
    only a gm. `transfer_dies` is the number of dies behind that curve, and None if each trace has
    its own.

    With `own_zero`, no transfer curve is involved: each device's shifts count from its own fresh
    reading. `zero_error` is then the noise of any one reading, and no two traces share it.
    """

    condition: Condition
    traces: Sequence[Observation] = field(repr=False)
    zero_error: float
    transfer_dies: int | None
    own_zero: bool = False

    @property
    def reading_variance(self) -> float:
        """The least that noise adds to the mean of a difference of two readings [V^2], if known."""
        return 2 * self.zero_error**2 / len(self.traces) if self.own_zero else 0.0

    def _common_span(self) -> tuple[float, float]:
        """The first and last time [s] that nine in ten traces reach."""
        start = np.quantile([trace.times[0] for trace in self.traces], 0.9, method="higher")
        end = np.quantile([trace.times[-1] for trace in self.traces], 0.1, method="lower")
        return float(start), float(end)

    def whole_traces(self) -> list[Observation]:
        """The traces that cover the times which most do, or else the longest."""
        start, end = self._common_span()
        whole = [t for t in self.traces if t.times[0] <= start and t.times[-1] >= end]
        return whole if whole and start < end else [max(self.traces, key=lambda t: t.times[-1])]

    def curves(self) -> tuple[Array, Array]:
        """The times that most traces cover, and the shifts [trace, time] of the `whole_traces`."""
        (start, end), whole = self._common_span(), self.whole_traces()
        times = np.unique(np.clip(whole[0].times, *((start, end) if start < end else (0, np.inf))))
        return times, np.array([np.interp(np.log(times), np.log(t.times), t.shift) for t in whole])

    def steps_between(self, start: float, end: float) -> Array:
        """Per trace, the sum of the steps found between two times."""
        return np.array(
            [t.etas @ ((t.emissions > start) & (t.emissions <= end)) for t in self.traces]
        )

    @property
    def stepwise(self) -> bool:
        """Whether single steps make up most of the recovery."""
        times, shifts = self.curves()
        steps = float(self.steps_between(times[0], times[-1]).mean())
        recovered = shifts[:, 0] - shifts[:, -1]
        margin = 3 * recovered.std() / np.sqrt(len(recovered))
        return self.condition.stress_time is not None and steps > max(
            0.6 * (recovered.mean() - margin), 0
        )


def emissions_per_defect(groups: Sequence[Group]) -> float:
    """How often the defect behind a typical emission was seen; 1 if none was tracked.

    This is the factor by which repeats raise the variance of a count of emissions.
    """
    numbers = [number for group in groups for t in group.traces for number in t.trusted_defects]
    seen = Counter(number for number in numbers if number >= 0)
    return float(np.mean([seen.get(number, 1) for number in numbers])) if numbers else 1.0


def trap_table(groups: Sequence[Group], area: float) -> Array:
    """Per RTN trap above its limit: eta and limit scaled to `area`, log10 times, device number."""
    devices: dict[str, int] = {}
    rows = [
        (
            eta * group.condition.area / area,
            trace.trap_limit * group.condition.area / area,
            *np.log10(taus),
            devices.setdefault(trace.device, len(devices)),
        )
        for group in groups
        for trace in group.traces
        for eta, *taus in trace.traps
        if eta > trace.trap_limit
    ]
    return np.array(rows, dtype=float).reshape(-1, 5)

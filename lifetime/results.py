"""What `trapcard.age` returns. docs/age.md describes its JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from trapcard.common.arrays import Array
from trapcard.common.caveat import Caveat
from trapcard.common.notebook import Summarised
from trapcard.lifetime.circuits.ranking import Effect
from trapcard.lifetime.circuits.statistics import OPEN, ChipValues, Interval, Measure
from trapcard.lifetime.waveforms import WaveformChange


@dataclass(frozen=True)
class MechanismDamage:
    """One mechanism's part of a mean shift [V] and of a mean loss of gain.

    `share` is its share of the shift, or of the loss if there is no shift.
    """

    mean_dvt: float
    mean_dbeta: float
    share: float


@dataclass(frozen=True)
class AgedDevice:
    """One transistor. `w` counts all fingers and copies; shifts are magnitudes, in volts.

    `duty` of the time at `stress_vg` and `temperature` would give about the BTI of its mission.
    `mean_dbeta` is its relative loss of gain, and `stress_vd` the mean drain voltage at which hot
    carriers damage it. `mechanisms` has the parts of those that its card has.
    """

    model: str
    w: float
    l: float
    mean_dvt: float
    sigma_dvt: float
    stress_vg: float
    duty: float
    temperature: float
    mean_dvt_interval: Interval = OPEN
    mean_dbeta: float = 0.0
    mean_dbeta_interval: Interval = OPEN
    stress_vd: float = 0.0
    mechanisms: dict[str, MechanismDamage] = field(default_factory=dict)

    @property
    def shares(self) -> dict[str, float]:
        """That of each mechanism."""
        return {name: own.share for name, own in self.mechanisms.items()}


@dataclass(frozen=True)
class Failure:
    """A sample, counted from 1, that lacks some or all measures."""

    sample: int
    cause: str


@dataclass(frozen=True)
class Age:
    """The circuit at one age (s). `values` is [sample, measure], with NaN for a failure.

    `yield_` is the share of samples within all limits at once. `phase` is the one that the age
    ends in, if phases have durations. `chips` has each measure's fresh values and limits too.
    """

    time: float
    phase: str | None
    measures: dict[str, Measure]
    devices: dict[str, AgedDevice] = field(repr=False)
    failures: tuple[Failure, ...]
    values: Array = field(repr=False, compare=False)
    yield_: float | None = None
    yield_interval: Interval = OPEN
    chips: tuple[ChipValues, ...] = field(default=(), repr=False, compare=False)


@dataclass(frozen=True)
class CircuitForecast(Summarised):
    """A circuit at each age, as `age` returns it.

    Attributes
    ----------
    ages : the measures, the transistors and the yield at each age, in rising order. `measures` and
        `devices` are short for those of the last.
    ranking : for each measure, the transistors that move it most at the last age
    drift : rows of age [s], mean shift [V] and sigma [V], for the most shifted transistors
    stress : what each phase's stress was taken from, in words
    assumed, extrapolated : per model, the parameters and conditions that the forecast leans on
    warnings : all that limits trust in the forecast, in words, the most serious first
    files : those that were written, if `age` was given a folder
    caveats : per model, those of its card that bear on the forecast, such as a failed check
    unmeasured : for each bias, size or temperature that no card has data for, the transistors
    waveforms : with no measure, those that the netlist shows and that change most by the last age
    """

    netlist: Path
    simulator: str
    samples: int
    seed: int
    ages: tuple[Age, ...] = field(repr=False)
    ranking: dict[str, list[Effect]] = field(repr=False)
    drift: dict[str, list[tuple[float, float, float]]] = field(repr=False)
    stress: tuple[str, ...]
    assumed: dict[str, list[str]]
    extrapolated: dict[str, list[str]]
    warnings: tuple[str, ...]
    files: tuple[Path, ...] = ()
    caveats: dict[str, list[Caveat]] = field(default_factory=dict)
    unmeasured: dict[str, list[str]] = field(default_factory=dict, repr=False)
    waveforms: tuple[WaveformChange, ...] = field(default=(), repr=False)

    @property
    def measures(self) -> dict[str, Measure]:
        """Each measure at the last age."""
        return self.ages[-1].measures

    @property
    def devices(self) -> dict[str, AgedDevice]:
        """Each mapped transistor at the last age."""
        return self.ages[-1].devices

    def as_json(self) -> dict[str, Any]:
        """The last age at the top level, and every age under ``ages``."""
        data = asdict(self, dict_factory=_plain)
        return {**data["ages"][-1], **data, "files": [str(path) for path in self.files]}


def _plain(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        key.rstrip("_"): str(value) if isinstance(value, Path) else value
        for key, value in items
        if key not in {"values", "chips", "curves"}
    }

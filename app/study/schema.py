"""The study file: which measurements belong together, and what their files leave unsaid."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from trapcard.common.errors import nearest
from trapcard.common.files import seen_from
from trapcard.common.quantities import (
    Current,
    Duration,
    Frequency,
    Size,
    Temperature,
    Voltage,
    measure,
)
from trapcard.common.units import NUMBER, quantity
from trapcard.common.validation import explain, read_toml
from trapcard.measurements.column_names import ROLES
from trapcard.measurements.column_units import is_density_unit
from trapcard.measurements.hints import Hints
from trapcard.modelcards.fields import Name, Strict
from trapcard.study.patterns import split_by_pattern

STUDY_VERSION = 1
_SECTIONS = ("dc", "noise", "recovery", "stress", "degradation", "rtn")


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the range is empty. Give the lower end first.")
    return pair


def _known_roles(columns: dict[str, str]) -> dict[str, str]:
    for role in columns.keys() - ROLES.keys():
        raise ValueError(f"{role!r} is no quantity. {nearest(role, ROLES)}")
    return columns


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"{text!r} is no regular expression ({error}). Correct it.") from None
    return text


def _density_unit(text: str) -> str:
    if not is_density_unit(text):
        raise ValueError(f'{text!r} is no unit of noise. Write it as in "nV/sqrt(Hz)" or "A^2/Hz".')
    return text


def _number_or_file(value: object) -> float | str:
    """A gain: a number, perhaps with a prefix or in dB, or else the name of a file."""
    if isinstance(value, str) and (decibels := re.fullmatch(rf"({NUMBER})\s*dB", value.strip())):
        value = 10 ** min(float(decibels[1]) / 20, 99)
    try:
        number = quantity(value, "")
    except ValueError as error:
        if isinstance(value, str):
            return value
        raise ValueError(f'{error}. Give a number or a file, as in 1e6 or "gain.txt".') from None
    if not 1e-3 <= number <= 1e15:
        raise ValueError(f"{number:g} is not between 0.001 and 1e+15. Give it in V/A or V/V.")
    return number


Columns = Annotated[dict[str, str], AfterValidator(_known_roles)]
Voltages = Annotated[tuple[Voltage, Voltage], AfterValidator(_rising)]
Files = Annotated[
    list[str], Field(min_length=1), BeforeValidator(lambda v: [v] if isinstance(v, str) else v)
]


class Section(Strict):
    """Files measured under the same conditions."""

    files: Files = Field(
        description="A path, a glob or a list; relative to the study, or absolute."
    )
    w: Size | None = Field(None, description="Channel width, if the files do not state it.")
    l: Size | None = Field(None, description="Channel length, if the files do not state it.")
    temperature: Temperature | None = Field(
        None, description="Overrides the files' and the study's."
    )
    vg: Voltage | None = Field(None, description="Gate voltage, if no column holds it.")
    vd: Voltage | None = Field(None, description="Drain voltage, if no column holds it.")
    vb: Voltage | None = Field(None, description="Body voltage, if it is not the source's.")
    vs: Voltage | None = Field(None, description="Source voltage, if it is not at ground.")
    pattern: str | None = Field(
        None, description='Takes keys from the paths, as in `"L{l:nm}_{temperature}"`.'
    )
    family: list[Voltage] = Field(
        [], description="The drain biases of curves that do not state them."
    )
    columns: Columns = Field({}, description='Unusual headers, as in `{ id = "I2" }`.')
    units: Columns = Field({}, description='Those that headers lack, as in `{ id = "uA" }`.')
    sheet: Annotated[str, BeforeValidator(str)] | None = Field(
        None, description="The name or number of the one sheet, record or group to read."
    )
    direction: Literal["up", "down", "mean"] = Field(
        "mean", description="Of a dual sweep: `up` towards on, `down`, or their `mean`."
    )


class NoiseSection(Section):
    """Spectra or time records."""

    id: Annotated[float, measure("A", "250uA", -10, 10)] | None = Field(
        None, description="Drain current, where it sets the bias in place of `vg`."
    )
    unit: Annotated[str, AfterValidator(_density_unit)] | None = Field(
        None, description="Of the values, as in `nV/sqrt(Hz)`, `A^2/Hz`, `dB` or `dBm/Hz`."
    )
    amplitude: bool = Field(
        False, description="The values are per root hertz; the header is silent."
    )
    gain: Annotated[float | str, BeforeValidator(_number_or_file)] | None = Field(
        None,
        description="If the files hold an amplifier's output: its gain, as a number or as a file "
        'against frequency. In V/A, or with `density = "svg"` in V/V from the gate.',
    )
    gain_unit: str | None = Field(None, description="`dB`, `V/V` or `V/A`, if that file is silent.")
    density: Literal["sid", "svg"] | None = Field(
        None, description="`sid` or `svg`, if no header says."
    )
    background: str | None = Field(
        None, description="A spectrum of the set-up alone, in the same unit, to take away."
    )
    dt: Duration | None = Field(None, description="Sampling interval, if no column holds times.")
    stress_time: Duration | None = Field(
        None, description="If the device was stressed before these spectra: for how long."
    )
    stress_vg: Voltage | None = Field(None, description="Gate voltage under that stress.")
    stress_vd: Voltage | None = Field(
        None, description="Its drain voltage; the source's by default."
    )
    stress_vb: Voltage | None = Field(
        None, description="Its body voltage; the source's by default."
    )
    stress_temperature: Temperature | None = Field(
        None, description="Its temperature; that of the spectra by default."
    )
    delay: Duration | None = Field(
        None, description="From its end to the spectra; 100 s by default."
    )

    @model_validator(mode="after")
    def _whole_stress(self) -> Self:
        given = {key for key in self.model_fields_set if key.startswith(("stress_", "delay"))}
        if given and (self.stress_time is None or self.stress_vg is None):
            raise ValueError(
                "spectra after a stress need `stress_time` and `stress_vg`. Give both."
            )
        return self


class GateStress(Section):
    """Files of devices whose gate was stressed, constantly or in pulses."""

    stress_vg: Voltage = Field(description="Gate voltage under stress.")
    relax_vg: Voltage | None = Field(
        None, description="Gate voltage at rest: 0 by default, but `vg` in a `[[recovery]]`."
    )
    duty: Annotated[float, measure("", "50%", 1e-9, 1)] = Field(
        1.0, description="Share of each period that is under stress; 1 by default."
    )
    period: Duration | None = Field(
        None, description="Of a pulsed stress. Without it, the pulses are taken to be fast."
    )
    frequency: Annotated[float, measure("Hz", "1kHz", 1e-10, 1e12)] | None = Field(
        None, description="In place of `period`."
    )

    @model_validator(mode="after")
    def _whole_pulses(self) -> Self:
        if self.period and self.frequency:
            raise ValueError("both `period` and `frequency` are given. Give one of them.")
        if (self.period or self.frequency) and "duty" not in self.model_fields_set:
            raise ValueError("a pulsed stress needs its `duty`. Give it, as in duty = 0.5.")
        return self


class TraceSection(Section):
    """Files of drain current against time."""

    w: Size = Field(description="Channel width.")
    l: Size = Field(description="Channel length.")
    vg: Voltage | None = Field(None, description="Gate voltage at which Id is read.")
    vd: Voltage = Field(description="Drain voltage at which Id is read.")
    transfer: str | None = Field(
        None, description="The fresh Id-Vg file, if it is not in `[[dc]]`."
    )
    transfer_columns: Columns = Field({}, description="As `columns`, for that file.")
    gm: Annotated[float, measure("S", "20uS", 1e-15, 100)] | None = Field(
        None, description="A constant transconductance, in place of a transfer curve."
    )
    dt: Duration | None = Field(None, description="Sampling interval, if no column holds times.")
    gain: Annotated[float, measure("", "1e6", 1e-3, 1e15)] | None = Field(
        None, description="If the traces are an amplifier's output: its gain in V/A."
    )
    device: Annotated[str, AfterValidator(_pattern)] | None = Field(
        None, description="A regular expression that finds the device's name in a file's path."
    )


class StressSection(TraceSection, GateStress):
    """Traces taken during a stress. `t` counts from its start."""


class RtnSection(TraceSection):
    """Records of unstressed devices at one gate voltage and temperature."""

    vg: Voltage = Field(description="Gate voltage at which Id is read.")


class RecoverySection(StressSection):
    """Traces taken after a stress. `t` counts from its end."""

    vg: Voltage = Field(description="Gate voltage at which Id is read.")
    stress_time: Duration = Field(description="Length of the stress; `[[recovery]]` only.")


class DegradationSection(GateStress):
    """Devices that were measured between stresses, a file each."""

    stress_vd: Voltage | None = Field(
        None, description="Drain voltage under stress, for hot carriers; the source's by default."
    )
    stress_vb: Voltage | None = Field(
        None, description="Body voltage under stress; the source's by default."
    )
    delay: Annotated[float, measure("s", "1s", 0, 1e10)] | None = Field(
        None, description="From the end of each stress to its measurement."
    )


class FoundrySection(Strict):
    """A foundry's transistor, to put this study's noise and aging on."""

    library: str | Annotated[list[str], Field(min_length=1)] = Field(
        description="The file to `.include`, or with `section` to `.lib`; or a list of files in "
        "their order, with any compiled models (`.osdi`)."
    )
    section: str | None = Field(None, description="The corner, as in `tt`.")
    device: str = Field(description="A model, or a subcircuit with pins d g s b and `w`, `l`.")
    scale: Annotated[float, measure("m", "1um", 1e-9, 1)] = Field(
        1.0, description='The unit of `w` and `l` on its instances: `"1um"` for sky130.'
    )


class FitWindows(Strict):
    """Fit windows. Each is automatic unless given."""

    overdrive: Voltages | None = Field(None, description="Vg - Vt for the Y-function.")
    swing_current: Annotated[tuple[Current, Current], AfterValidator(_rising)] | None = Field(
        None, description="Id for the subthreshold swing."
    )
    min_current: Current | None = Field(None, description="Lowest Id that is fitted and checked.")
    frequency: Annotated[tuple[Frequency, Frequency], AfterValidator(_rising)] | None = Field(
        None, description="Band of each spectrum that is fitted and checked."
    )
    noise_overdrive: Voltages | None = Field(None, description="Vg - Vt for Nt and omega.")


class Study(Strict):
    """A set of measurements of one kind of transistor, with its values in SI units.

    docs/study.md describes every field, and `load_study` has an example.
    """

    format_version: Literal[1] = Field(1, description="Version of the study format.")
    name: Name = Field(description="Name of the model and its files.")
    polarity: Literal["n", "p"] = Field(description="`n` or `p`.")
    eot: Annotated[float, measure("m", "1.2nm", 1e-10, 1e-5)] = Field(
        description="Equivalent oxide thickness."
    )
    temperature: Temperature | None = Field(
        None, description="For files that state none. 300 K is assumed, with a warning."
    )
    assumed: list[Literal["eot", "w", "l", "vd", "density"]] = Field(
        [], description="Keys that hold placeholders; every run warns of them."
    )
    synthetic: bool = Field(False, description="Labels every output as made from computed data.")
    rsd_w: Annotated[float, measure("ohm m", "200 ohm um", 0, 10)] | None = Field(
        None, description="Series resistance times width, if known. It is then not fitted."
    )
    omega: Annotated[float, measure("1/V", "5 /V", -1e3, 1e3)] | None = Field(
        None, description="Correlated mobility factor, if known. It is then not fitted."
    )
    tunnel_length: Annotated[float, measure("m", "0.1nm", 1e-12, 1e-8)] | None = Field(
        None, description="Lambda in Svfb; 0.1 nm by default."
    )
    cov: Annotated[float, measure("F/m", "0.3 fF/um", 0, 1e-6)] | None = Field(
        None,
        description="Gate overlap capacitance per width, each side. By default 0, but 0.35 fF/um "
        "in the native card.",
    )
    native: bool = Field(
        True, description="Also fit a plain BSIM4 card, if the sweeps are linear and saturated."
    )
    fit: FitWindows = Field(FitWindows.model_validate({}), description="Fit windows.")
    foundry: FoundrySection | None = Field(None, description="A foundry's transistor.")
    dc: list[Section] = Field([], description="Id-Vg and Id-Vd sweeps; a file is a die.")
    noise: list[NoiseSection] = Field([], description="Noise spectra.")
    recovery: list[RecoverySection] = Field([], description="Id against time after a stress.")
    stress: list[StressSection] = Field([], description="Id against time during a stress.")
    degradation: list[DegradationSection] = Field(
        [], description="Sweeps or threshold shifts between stresses; a file is a device."
    )

    rtn: list[RtnSection] = Field(
        [], description="Id against time with no stress, at several `vg` or temperatures."
    )

    _path: Path = PrivateAttr(Path("study.toml"))

    @property
    def path(self) -> Path:
        """The study's file. Relative paths count from its folder."""
        return self._path

    def name_of(self, path: Path) -> str:
        """A file's path as the study would write it."""
        return seen_from(self._path.parent, path)

    def hints_for(self, section: Section) -> Hints:
        """What a section says about its files. Only some kinds of section have some keys."""
        keys = ("vg", "vd", "vb", "vs", "dt", "id", "unit", "w", "l", "temperature", "sheet")
        given: dict[str, Any] = {key: getattr(section, key, None) for key in keys}
        gain = getattr(section, "gain", None)
        return Hints(
            polarity=self.polarity,
            amplitude=getattr(section, "amplitude", False),
            gain=gain if isinstance(gain, float) else None,
            columns=section.columns,
            family=section.family,
            units=section.units,
            direction=section.direction,
            given_in="study",
            **given,
        )

    @model_validator(mode="before")
    @classmethod
    def _forgiving(cls, data: Any) -> Any:
        """Accept ``nmos`` for ``n``, and ``[dc]`` for a single ``[[dc]]``."""
        if not isinstance(data, dict):
            return data
        data = {k: [v] if k in _SECTIONS and isinstance(v, dict) else v for k, v in data.items()}
        if isinstance(data.get("polarity"), str):
            data["polarity"] = re.sub(r"(mos|fet|-?type)$", "", data["polarity"].strip().lower())
        return data

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not any(getattr(self, kind) for kind in _SECTIONS):
            raise ValueError(
                "the study lists no measurements. Add a section such as [[dc]]; in a draft, "
                "fill one in and take the # off its lines."
            )
        if self.noise and all(section.stress_time for section in self.noise):
            raise ValueError(
                "all spectra are of stressed devices. Add a [[noise]] section of fresh ones."
            )
        return self


def load_study(path: Path | str) -> Study:
    """Read and validate a study file. Its measurements are not read yet.

    Parameters
    ----------
    path : the file, or the folder that holds ``study.toml``

    Examples
    --------
    >>> study = trapcard.load_study(trapcard.write_synthetic_study("lab", devices=0))
    >>> study.name, len(study.dc), study.dc[0].vd
    ('demo_n', 3, 0.03)
    """
    path = Path(path) / "study.toml" if Path(path).is_dir() else Path(path)
    data, text = read_toml(path, STUDY_VERSION)
    for kind in _SECTIONS:
        if isinstance(sections := data.get(kind), list | dict):
            listed = sections if isinstance(sections, list) else [sections]
            data[kind] = [part for section in listed for part in split_by_pattern(section, path)]
    try:
        study = Study.model_validate(data)
    except ValidationError as error:
        raise explain(error, Study, path, text) from None
    study._path = path
    return study


def as_study(study: Study | Path | str) -> Study:
    """A study, read from its file if need be."""
    return study if isinstance(study, Study) else load_study(study)

"""The model card, as saved in ``card.json``. Values are SI magnitudes, except Nt."""

import math
from collections.abc import Mapping
from typing import Annotated, Final, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from trapcard.common.arrays import Values
from trapcard.common.caveat import Caveat, Topic
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.common.notebook import Summarised
from trapcard.common.records import Record
from trapcard.modelcards.aging_section import Aging, HotCarriers
from trapcard.modelcards.fields import (
    Name,
    Parameter,
    Positive,
    Range,
    Strict,
    check_against,
)
from trapcard.modelcards.native_section import Native
from trapcard.physics.carrier_ensemble import CarrierDeparture, CarrierEnsemble, CarrierFamily
from trapcard.physics.constants import interface_eta
from trapcard.physics.ensemble import Departure, Ensemble, FittedFamily
from trapcard.physics.flicker_laws import (
    COLD_LAWS,
    MOBILITY_CONSTANTS,
    TRAP_PARAMETERS,
    MobilityLaw,
    TrapLaw,
)
from trapcard.physics.hot_carriers import CarrierBias, CarrierScatter, HotCarrierLaw
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import (
    AGING,
    CARD,
    CHANNEL,
    DEFECT_LAW,
    HOT_CARRIER_LAW,
    RTN,
    RTN_DEPENDENCE,
)
from trapcard.physics.scaling import (
    ChannelGrid,
    Grid,
    Site,
    base_temperature,
    build_grid,
    noise_grid,
)
from trapcard.physics.telegraph import RtnLaw
from trapcard.physics.transistors import Transistors

FORMAT_VERSION: Final = 2
#: The channel parameters that every device lists by name.
MAIN = ("vt", "n", "beta", "theta2")
REQUIRED = ("eot", "nt", "omega", "gamma", "tunnel_length")
REQUIRED_WITH_DEVICES = ("theta10", "rsd_w", "cov")


class DeviceEntry(Strict):
    """The full-range parameters of one geometry at one temperature, and each method's result."""

    w: Positive
    l: Positive
    temperature: Positive
    vt: Parameter
    n: Parameter
    beta: Parameter
    theta1: Parameter = Field(description="This device's own theta10, plus beta Rsd.")
    theta2: Parameter
    theta1_common: float = Field(
        description="The card's theta10 plus beta Rsd, as fitted. The model gives this device "
        "theta10 + theta1 - theta1_common, so an edit of theta10, theta1 or rsd_w takes effect."
    )
    second_order: dict[str, Parameter] = Field(
        default={}, description="Other channel parameters that this device's data determined."
    )
    methods: dict[str, Record | None] = Field(default={})
    spread: Record | None = Field(default=None, description="Standard deviations over the dies.")

    @property
    def site(self) -> Site:
        """Geometry and temperature."""
        return Site(self.w, self.l, self.temperature)

    @property
    def channel(self) -> dict[str, Parameter]:
        """The channel parameters that this device holds, but for theta10."""
        return self.second_order | {name: getattr(self, name) for name in MAIN}

    @model_validator(mode="after")
    def _known(self) -> Self:
        others = {k: spec for k, spec in CHANNEL.items() if k not in {*MAIN, "theta10"}}
        check_against(self.second_order, others)
        check_against(self.channel, CHANNEL)
        return self


class InputFile(Strict):
    """A measurement file, with its path as seen from the study."""

    path: str
    sha256: str


class NoiseLaw(Strict):
    """The model's laws of flicker noise. Numbers are equations of the cryogenic paper."""

    trap: TrapLaw = "classic"
    mobility: MobilityLaw = "none"

    @property
    def cold(self) -> bool:
        """Whether a law is one of those for below 40 K."""
        return self.trap in COLD_LAWS or self.mobility in COLD_LAWS

    @property
    def parameters(self) -> list[str]:
        """Those that it needs beyond Nt and omega."""
        constants = [] if self.mobility == "none" else [MOBILITY_CONSTANTS[self.mobility]]
        return constants + TRAP_PARAMETERS[self.trap]

    @property
    def is_classic(self) -> bool:
        """Whether Nt and omega describe all of the flicker noise."""
        return self.mobility == "none" and self.trap in {"none", "classic", "integrated"}


class NoiseSize(Strict):
    """The noise parameters of one geometry at one temperature."""

    w: Positive
    l: Positive
    temperature: Positive
    parameters: dict[Literal["nt", "gamma", "thermal_excess"], Parameter]

    @property
    def site(self) -> Site:
        """Geometry and temperature."""
        return Site(self.w, self.l, self.temperature)

    @model_validator(mode="after")
    def _known(self) -> Self:
        check_against({str(name): own for name, own in self.parameters.items()}, CARD)
        if "nt" in self.parameters and self.parameters["nt"].value == 0:
            raise ValueError("a size has nt = 0. For no flicker noise, set the card's nt to 0.")
        return self


class NoiseBySize(Strict):
    """The noise parameters that differ between the measured sizes."""

    sizes: Annotated[list[NoiseSize], Field(min_length=1)]
    common: dict[Literal["nt", "gamma", "thermal_excess"], Positive] = Field(
        description="The card-wide values as fitted. A size counts by how it differs from these, "
        "so an edit of a card-wide value moves every size."
    )
    pivot: Positive = Field(description="The frequency (Hz) at which levels are interpolated.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in {name for size in self.sizes for name in size.parameters} - self.common.keys():
            raise ValueError(f"the common {name} is missing. Restore it.")
        return self

    def grid(self) -> Grid:
        """The entries of `NOISE_BY_SIZE` at any size and temperature."""
        own = {
            size.site: {str(name): p.value for name, p in size.parameters.items()}
            for size in self.sizes
        }
        return noise_grid(own, {str(k): v for k, v in self.common.items()}, self.pivot)


class LorentzianTrack(Strict):
    """Input-referred plateau (V^2/Hz) and corner (Hz) against Vg, times factors against Vd."""

    w: Positive
    l: Positive
    vg: list[float]
    plateau: list[Positive]
    corner: list[Positive]
    vd: list[Positive]
    plateau_factor: list[Positive]
    corner_factor: list[Positive]

    @model_validator(mode="after")
    def _tables(self) -> Self:
        for x, *ys in (
            (self.vg, self.plateau, self.corner),
            (self.vd, self.plateau_factor, self.corner_factor),
        ):
            if not x or x != sorted(set(x)) or any(len(y) != len(x) for y in ys):
                raise ValueError("a table is ragged or its voltages do not rise. Correct it.")
        return self


class Card(Strict, Summarised):
    """Everything that a rendered model is made from, and the evidence for it.

    Values are in SI units, with n-type signs. Each parameter has a `value`, a `stderr`, a `unit`,
    and an `origin` that is "fitted", "given" or "assumed". docs/card.md describes every field.

    Examples
    --------
    >>> card = trapcard.load_card("out/demo/card.json")
    >>> card.value("nt") == card.parameters["nt"].value
    True
    """

    model_config = ConfigDict(title="trapcard model card")

    format_version: Literal[1, 2]
    name: Name
    polarity: Literal["n", "p"]
    synthetic: bool = Field(default=False, description="True if the data were not measured.")
    parameters: dict[str, Parameter]
    devices: list[DeviceEntry] = Field(default=[])
    reference: dict[Literal["w", "l"], Positive] = Field(
        default={}, description="A measured size: that of eta_mean, and an instance's default."
    )
    noise_law: NoiseLaw = NoiseLaw()
    noise_by_size: NoiseBySize | None = None
    lorentzians: list[LorentzianTrack] = Field(default=[])
    bsim4: dict[Annotated[str, Field(pattern="^(noi[abc]|ef)$")], float] = Field(
        default={}, description="Refined on the study's foundry device, if that is a BSIM4."
    )
    native: Native | None = None
    aging: Aging | None = None
    hot_carriers: HotCarriers | None = None
    validity: dict[str, Range] = Field(
        default={}, description="Measured ranges, with n-type signs. Beyond them, extrapolation."
    )
    methods: dict[str, dict[str, Record]] = Field(
        default={}, description="Results across devices, by topic and method."
    )
    spectra: list[Record] = Field(default=[], description="The fit of each bias's spectrum.")
    inputs: list[InputFile] = Field(default=[])
    warnings: list[str] = Field(default=[])
    caveats: list[Caveat] = Field(
        default=[], description="Failed checks, poor fits and parameters at a bound."
    )
    checked: dict[Topic, str] = Field(
        default={}, description="The parts on which checks ran, with a checksum of their values."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_against(self.parameters, CARD)
        if self.ages and len(self.reference) < 2:
            raise ValueError("the reference size is missing. Restore it.")
        required = [
            *REQUIRED,
            *self.noise_law.parameters,
            *(REQUIRED_WITH_DEVICES if self.devices else ()),
        ]
        required += [
            *((*AGING, *self.aging.modes) if self.aging else ()),
            *(("hc_vt",) if self.hot_carriers else ()),
            *(RTN if RTN.keys() & self.parameters.keys() else ()),
        ]
        for name in required:
            if name not in self.parameters:
                raise ValueError(f"parameter {name!r} is missing. Restore it.")
        if self.hot_carriers and self.value("hc_vt") >= self.hot_carriers.stress_vg:
            raise ValueError("hc_vt is not below the hot carriers' stress_vg. Correct it.")
        if len({device.site for device in self.devices}) < len(self.devices):
            raise ValueError("two devices have the same size and temperature. Remove one.")
        return self

    @property
    def sign(self) -> int:
        """The sign of the voltages that turn the device on."""
        return 1 if self.polarity == "n" else -1

    @property
    def base_temperature(self) -> float:
        """The temperature with the most devices."""
        return base_temperature(device.site for device in self.devices)

    @property
    def ages(self) -> bool:
        """Whether it has a law of BTI, of hot carriers, or of both."""
        return bool(self.aging or self.hot_carriers)

    @property
    def loses_gain(self) -> bool:
        """Whether aging lowers its gain."""
        of_bti = self.aging and self.value_or_default("dbeta_per_dvt")
        return bool(of_bti or (self.hot_carriers and self.value_or_default("hc_dbeta")))

    @property
    def gains_traps(self) -> bool:
        """Whether aging raises its flicker noise."""
        return any(map(self.value_or_default, ("dnt_per_dvt", "hc_dnt_per_dvt"))) and self.ages

    @property
    def has_flicker_noise(self) -> bool:
        """Whether its models have any."""
        return self.value("nt") > 0 or self.noise_law.mobility != "none"

    @property
    def unused_parameters(self) -> set[str]:
        """Those that every card lists, but that this one's laws do not use."""
        unused = set() if self.has_flicker_noise else {"gamma"}
        if "coupling" in self.noise_law.parameters:
            unused |= {"omega"}
        if self.value("nt") == 0:
            unused |= {"omega", "tunnel_length"} | ({"nt"} if self.has_flicker_noise else set())
        if self.value_or_default("time_exponent"):
            unused |= {"log_tau_c", "sigma_tau_c", "rho"}
        return unused

    def value(self, name: str) -> float:
        """The value of a card-wide parameter."""
        return self.parameters[name].value

    def value_or_default(self, name: str) -> float:
        """As `value`, for a parameter that a card may lack."""
        return self.value(name) if name in self.parameters else CARD[name].default

    def noise_values(self, site: Site) -> dict[str, float]:
        """``nt``, ``gamma`` and ``thermal_excess`` as the models have them at a site."""
        own = self.noise_by_size.grid().at(site) if self.noise_by_size else {}
        excess = self.value_or_default("thermal_excess")
        return {
            "nt": self.value("nt") * math.exp(own.get("ln_nt", 0.0)),
            "gamma": self.value("gamma") + own.get("dgamma", 0.0),
            "thermal_excess": excess * math.exp(own.get("ln_excess", 0.0)),
        }

    def grid(self) -> ChannelGrid:
        """The channel parameters at any size and temperature."""
        return build_grid(
            {
                device.site: {name: parameter.value for name, parameter in device.channel.items()}
                | {"theta10": self.value("theta10") + device.theta1.value - device.theta1_common}
                for device in self.devices
            }
        )

    def transistors(self) -> Transistors:
        """The model at any size and bias."""
        return Transistors(self.grid(), self.value("rsd_w"))

    def default_size(self) -> dict[str, float]:
        """An instance's default ``w`` and ``l``, or an error if the card has no transistor."""
        if not self.devices:
            raise DataError(
                "the card has no DC parameters, so no transistor", "Add a [[dc]] section."
            )
        first = self.devices[0]
        return {"w": self.reference.get("w", first.w), "l": self.reference.get("l", first.l)}

    def require_any_aging(self) -> None:
        """Refuse a card that has no law of either mechanism."""
        if not self.ages:
            remedy = "Add [[recovery]] or [[degradation]] sections to its study."
            raise DataError("the card has no aging model", remedy)

    def require_aging(self) -> Aging:
        """The conditions of BTI, or an error if the card has none."""
        self.require_any_aging()
        if self.aging is None:
            remedy = "Add stresses with no drain bias to its study."
            raise DataError("the card has a model of hot carriers, but none of BTI", remedy)
        return self.aging

    def defect_law(self) -> DefectLaw:
        """The law of the BTI defects."""
        return self._law_of(
            {name: self.value(name) for name in DEFECT_LAW if name in self.parameters}
        )

    def ensemble(self) -> Ensemble:
        """That law with its uncertainty. A card that lists no families has only its own."""
        aging, law = self.require_aging(), self.defect_law()
        families = tuple(
            FittedFamily(own.name, own.weight, self._law_of(own.values), own.modes)
            for own in aging.families
            if own.weight
        )
        departure = Departure(**aging.departure.model_dump()) if aging.departure else None
        return Ensemble(law, families or (FittedFamily("", 1.0, law, aging.modes),), departure)

    def _law_of(self, values: Mapping[str, float]) -> DefectLaw:
        aging = self.require_aging()
        return DefectLaw(
            **values,
            area=self.reference["w"] * self.reference["l"],
            stress_vg=aging.stress_vg,
            relax_vg=aging.relax_vg,
            temperature=aging.temperature,
        )

    def rtn_law(self) -> RtnLaw | None:
        """The law of the RTN traps, if there is one."""
        if not (self.aging and "rtn_density" in self.parameters):
            return None
        names = [*RTN, *(name for name in RTN_DEPENDENCE if name in self.parameters)]
        return RtnLaw(**{name: self.value(name) for name in names}, area=self.defect_law().area)

    def carrier_law(self) -> HotCarrierLaw | None:
        """The law of hot carriers, if there is one."""
        ensemble = self.carrier_ensemble()
        return ensemble.law if ensemble else None

    def carrier_ensemble(self) -> CarrierEnsemble | None:
        """That law with its uncertainty. A card that lists no families has only its own."""
        if not (own := self.hot_carriers):
            return None
        reference = CarrierBias(
            own.stress_vg, own.stress_vd, own.stress_vsb, own.temperature, own.l
        )
        listed = {name: self.value(name) for name in HOT_CARRIER_LAW if name in self.parameters}
        law = HotCarrierLaw(reference, **listed)
        families = tuple(
            CarrierFamily(f.name, f.weight, HotCarrierLaw(reference, **f.values), f.modes)
            for f in own.families
            if f.weight
        )
        departure = CarrierDeparture(**own.departure.model_dump()) if own.departure else None
        return CarrierEnsemble(law, families or (CarrierFamily("", 1.0, law, {}),), departure)

    def carrier_scatter(self, area: Values) -> CarrierScatter:
        """That between devices of a gate area [m^2]."""
        eta = interface_eta(self.value("eot"), 1.0) / area
        return CarrierScatter(self.value_or_default("hc_spread"), eta)

    def fixed_rsd_w(self) -> float:
        """The resistance, times width, that a loss of gain leaves alone [ohm m]."""
        return self.value("fixed_rsd_w" if "fixed_rsd_w" in self.parameters else "rsd_w")

    def loss_per_volt(self) -> Estimate:
        """The loss of gain that comes with BTI's shift [1/V]."""
        own = self.parameters.get("dbeta_per_dvt")
        return Estimate(own.value, own.stderr, own.origin) if own else Estimate(0.0)

"""Single-device benches. Biases and currents have n-type signs, as the measurements do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.card import Card
from trapcard.modelcards.models import RenderedModels
from trapcard.modelcards.native import NGSPICE_ENDING
from trapcard.modelcards.render import render_spice
from trapcard.physics.scaling import Site
from trapcard.spice_tests.simulators.interface import Analysis, Deck, Simulator
from trapcard.spice_tests.simulators.openvaf import compile_veriloga
from trapcard.spice_tests.trend import ErrorTrend
from trapcard.templates import fill


@dataclass(frozen=True)
class Model:
    """A rendered subcircuit. `sign` is -1 for a pMOS, and `osdi` its compiled module.

    `compiled` are further modules, those of a foundry.
    """

    kind: str
    name: str
    sign: int
    text: str
    osdi: bytes | None = None
    loses_gain: bool = False
    compiled: Sequence[bytes] = field(default=(), repr=False)

    @property
    def shift_alone(self) -> str:
        """The instance parameter, if any, that leaves an aged device with its shift alone."""
        return "with_dbeta=0" if self.loses_gain else ""

    @property
    def is_static(self) -> bool:
        """Whether it ages by its parameters alone, with no dynamic form and no single devices."""
        return self.kind == "native"

    @property
    def files(self) -> dict[str, str | bytes]:
        """What a deck needs."""
        others = {f"foundry{k}.osdi": module for k, module in enumerate(self.compiled)}
        return {
            "model.lib": self.text,
            **others,
            **({"model.osdi": self.osdi} if self.osdi else {}),
        }

    @classmethod
    def spice(cls, card: Card, text: str | None = None) -> Self:
        """The SPICE model of a card, whose `text` may be at hand."""
        return cls("spice", card.name, card.sign, text or render_spice(card), None, card.loses_gain)

    @classmethod
    def native(cls, models: RenderedModels) -> Self:
        """The plain BSIM4 model of a card. Its text is empty if the card has none."""
        card, text = models.card, models.native.get(NGSPICE_ENDING, "")
        return cls("native", f"{card.name}_native", card.sign, text, None, card.loses_gain)

    @classmethod
    def veriloga(cls, models: RenderedModels) -> Self:
        """A card's compiled module, behind the same subcircuits as its SPICE model."""
        card, (library, _) = models.card, compile_veriloga(models.veriloga)
        return cls(
            "verilog-a", card.name, card.sign, models.veriloga_wrapper, library, card.loses_gain
        )


@dataclass
class Simulated:
    """What a bench has simulated: currents by site, Vg, Vd and Vb, and the checked spectra.

    The spectra are as the set-up would show them. `trends` holds each checked site's errors,
    by quantity and part of its range, for the checks across sites. `transfers` holds the fresh
    curves from which shifts are read, by site, Vg and Vd.
    """

    currents: dict[tuple[Site, float, float, float], float] = field(default_factory=dict)
    spectra: dict[tuple[object, ...], Array] = field(default_factory=dict)
    trends: dict[tuple[str, str, Site], ErrorTrend] = field(default_factory=dict)
    transfers: dict[tuple[Site, float, float], tuple[Array, Array]] = field(default_factory=dict)

    @staticmethod
    def key(site: Site, like: Spectrum) -> tuple[object, ...]:
        """What tells one simulated spectrum from another."""
        return site, like.kind, like.vg, like.vd, like.vb, like.f.tobytes()

    def spectrum(self, site: Site, like: Spectrum) -> Array:
        """The density at the bias and frequencies of `like`; NaN if never simulated."""
        return self.spectra.get(self.key(site, like), np.full(len(like.f), np.nan))


@dataclass(frozen=True)
class Bench:
    """A model in a simulator. `instance` holds extra instance parameters, such as ``m=2``."""

    model: Model
    simulator: Simulator
    instance: str = ""
    simulated: Simulated = field(default_factory=Simulated, repr=False, compare=False)

    def run(
        self, site: Site, drive: Mapping[str, Array | str], analyses: Sequence[Analysis]
    ) -> list[Array]:
        """Run analyses on one device. A terminal's drive is a source's value, or one per point."""
        model = self.model
        circuit = fill(
            "benches/device.j2", model=model, site=site, drive=drive, instance=self.instance
        )
        return self.simulator.run(Deck(circuit, analyses, model.files))

    def currents(self, site: Site, vg: Array, vd: Array, vb: Array) -> Array:
        """The drain current at each bias."""
        drive = {name: self.model.sign * v for name, v in zip("gdb", (vg, vd, vb), strict=True)}
        sweep = Analysis([f"dc Vpoint 0 {len(vg)} 1"], ["v(out)"])
        current: Array = self.run(site, drive, [sweep])[0][1, : len(vg)]
        if len(current) < len(vg) or not np.isfinite(current).all():
            raise SimulationError(f"{self.simulator.name} did not solve every bias")
        for *bias, value in zip(*(a.tolist() for a in (vg, vd, vb, current)), strict=True):
            self.simulated.currents[site, bias[0], bias[1], bias[2]] = value
        return current

    def spectra(self, site: Site, like: Sequence[Spectrum]) -> list[Array]:
        """The noise density of each spectrum's kind, at its bias and frequencies."""
        sign, analyses = self.model.sign, []
        for s in like:
            biases = zip("gdb", s.bias, strict=True)
            commands = [f"alter V{name} dc={sign * value:.10g}" for name, value in biases]
            commands += [f"noise v(out) Vg dec 20 {s.f[0] / 1.2:.6g} {s.f[-1] * 1.2:.6g}"]
            vector = "onoise_spectrum" if s.kind == "sid" else "inoise_spectrum"
            analyses.append(Analysis([*commands, "setplot previous"], [vector]))
        results = self.run(site, {"g": "dc 0 ac 1", "d": "dc 0", "b": "dc 0"}, analyses)
        if not all(np.all(amplitude > 0) for _, amplitude in results):
            raise SimulationError(f"{self.simulator.name} gave no noise at some frequency")
        # ngspice reports amplitudes per root hertz.
        return [
            np.exp(2 * np.interp(np.log(s.f), np.log(f), np.log(amplitude)))
            for s, (f, amplitude) in zip(like, results, strict=True)
        ]

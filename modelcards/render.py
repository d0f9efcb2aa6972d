"""From a card to model files."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.errors import DataError
from trapcard.common.files import write_text
from trapcard.common.units import ZERO_CELSIUS
from trapcard.modelcards import header, tables
from trapcard.modelcards.card import Card, LorentzianTrack
from trapcard.modelcards.classes import coarse_classes
from trapcard.physics.channel import SHAPE
from trapcard.physics.constants import BOLTZMANN, CHARGE, oxide_capacitance, thermal_voltage
from trapcard.physics.flicker_laws import SWITCH_POWER
from trapcard.physics.noise import flat_band_noise
from trapcard.physics.occupancy import SWITCH_SHARE
from trapcard.physics.scaling import base_temperature
from trapcard.templates import fill


def aging_context(card: Card) -> dict[str, Any]:
    """What the templates of aging and RTN need."""
    return {
        "law": card.defect_law() if card.aging else None,
        "sign": 1 if card.polarity == "n" else -1,
        "switch_share": SWITCH_SHARE,
        "k_over_q": thermal_voltage(1.0),
        "four_k": 4 * BOLTZMANN,
        "zip": zip,
    }


def _other_areas(card: Card, track: LorentzianTrack) -> list[float]:
    """The gate areas, besides a Lorentzian's own, at which noise was measured."""
    areas = {
        w * l
        for row in card.spectra
        if isinstance(w := row.get("w"), float) and isinstance(l := row.get("l"), float)
    }
    return sorted(area for area in areas if not np.isclose(area, track.w * track.l, 1e-6, 0))


def render_spice(card: Card) -> str:
    """The text of ``NAME.lib``, which defines ``.subckt NAME d g s b``."""
    if not card.devices:
        raise DataError("the card has no DC parameters, so no transistor", "Add a [[dc]] section.")
    grid, cox = card.grid(), oxide_capacitance(card.value("eot"))
    return fill(
        "spice/model.j2",
        card=card,
        header=header,
        size={"w": card.devices[0].w, "l": card.devices[0].l} | card.reference,
        weights=tables.size_weights(grid),
        rows=tables.rows(grid),
        celsius=grid.temperatures - ZERO_CELSIUS,
        base=list(grid.temperatures).index(base_temperature(d.site for d in card.devices)),
        limit=header.voltage_limit(card),
        cold=any(grid.values[name].any() for name in ("t_tail", "q_coulomb")),
        rivals=partial(_other_areas, card),
        switch_power=SWITCH_POWER,
        charge=CHARGE,
        pi=np.pi,
        log=np.log,
        shape=SHAPE,
        cox=cox,
        classes=coarse_classes(card.defect_law()) if card.aging else None,
        **aging_context(card),
        svfb_unit=flat_band_noise(1.0, 1.0, cox, 1.0, card.value("tunnel_length")),
    )


def write_models(card: Card, folder: Path | str) -> list[Path]:
    """Write every model of a card into ``folder/models``, and return the paths."""
    path = Path(folder) / "models" / f"{card.name}.lib"
    write_text(path, render_spice(card))
    return [path]

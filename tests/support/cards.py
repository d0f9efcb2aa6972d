"""A synthetic card with every channel effect switched on."""

from trapcard.modelcards.card import MAIN, Card
from trapcard.modelcards.models import render_models
from trapcard.physics.parameters import CHANNEL, GLOBAL
from trapcard.spice_tests.benches import Model
from trapcard.spice_tests.foundry import foundry_model

_CHANNEL = {"vt": 0.33, "n": 1.3, "theta2": 0.1, "c": 6.0, "dibl": 0.02, "ksat": 3.0, "clm": 0.15}
_CHANNEL |= {"bulk": 0.1, "n_drain": -0.03, "c_drain": -0.5, "body1": -0.13, "body2": 0.3}
_CHANNEL |= {"n_body": -0.05, "mu_body": 0.06, "dibl_body": 0.02}
#: The terms that cards of format 1 lack.
_TURN_ON = {"qc": 0.06, "c_hump": 1.2, "theta_ldd": 0.4, "c_source": 0.6}
_NOISE = {"pinch_length": 6e-8, "nt_weak": 0.7, "thermal_excess": 1.5, "rg": 300.0}
_GLOBAL = {"eot": 2.5e-9, "theta10": 0.5, "rsd_w": 1e-4, "cov": 0.0, "nt": 1e17, "omega": 2.0}
_GLOBAL |= {"gamma": 0.9, "tunnel_length": 1e-10}
SITES = [(1e-5, 1.3e-7, 300), (1e-5, 5e-7, 300), (1e-5, 5e-6, 300), (5e-7, 1.3e-7, 300)]
SITES += [(1e-5, 1.3e-7, 398), (1e-5, 5e-6, 398), (1e-5, 5e-6, 233)]


def _listed(values, table):
    return {k: {"value": v, "unit": table[k].unit, "origin": "given"} for k, v in values.items()}


def _noise_by_size():
    sizes = []
    for k, (w, l, kelvin) in enumerate(SITES[:5]):
        own = {
            "nt": 1e17 * 1.3 ** (k - 1),
            "gamma": 0.85 + 0.03 * (k % 4),
            "thermal_excess": 1 + k / 3,
        }
        sizes.append({"w": w, "l": l, "temperature": kelvin, "parameters": _listed(own, GLOBAL)})
    common = {"nt": 1e17, "gamma": 0.9, "thermal_excess": 1.5}
    return {"sizes": sizes, "common": common, "pivot": 1e4}


def rich_card(polarity="n", name=None, version=1, **changes):
    devices, channel = [], _CHANNEL | (_TURN_ON if version > 1 else {})
    for k, (w, l, kelvin) in enumerate(SITES):
        values = {key: value * (1 + 0.02 * (-1) ** k * k) for key, value in channel.items()}
        values["beta"] = (5e-4 if polarity == "n" else 2e-4) * w / l * (300 / kelvin) ** 1.5
        listed = _listed(values, CHANNEL)
        main = {key: listed.pop(key) for key in MAIN}
        theta1 = {"value": 1 + 0.02 * k, "unit": "1/V", "origin": "given"}
        site = {"w": w, "l": l, "temperature": kelvin}
        devices.append(site | main | {"theta1": theta1, "theta1_common": 1, "second_order": listed})
    noise = {"noise_law": {"trap": "integrated"}, "noise_by_size": _noise_by_size()}
    return Card(
        format_version=version,
        name=name or f"{polarity}ch",
        polarity=polarity,
        synthetic=True,
        parameters=_listed(_GLOBAL | (_NOISE if version > 1 else {}) | changes, GLOBAL),
        devices=devices,
        **(noise if version > 1 else {}),
    )


def veriloga_model(card):
    return Model.veriloga(render_models(card))


def overlay_model(card, foundry):
    return foundry_model("overlay", card, foundry, render_models(card, foundry).overlay)

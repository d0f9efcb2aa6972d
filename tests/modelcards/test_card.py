import json

import jsonschema
import pytest

import trapcard
from trapcard.common.errors import InputError
from trapcard.modelcards.render import render_spice

from support.tools import ROOT, edited, spice


def test_a_card_survives_saving_and_meets_the_published_schema(family):
    _, result = family
    schema = json.loads((ROOT / "docs" / "card.schema.json").read_text())
    jsonschema.validate(json.loads(result.files[0].read_text()), schema)
    assert trapcard.load_card(result.files[0]) == result.card
    assert render_spice(trapcard.load_card(result.files[0])) == result.files[1].read_text()


def test_the_header_states_range_and_assumptions(family):
    header = render_spice(family[1].card).split(".subckt")[0]
    for text in ("L 44 nm to 90 nm", "Vds 30 mV only", "Saturation was not measured", "(fitted)"):
        assert text in header


@pytest.mark.parametrize(
    ("name", "factor", "kind"),
    [
        ("nt", 1.5, "noise"),
        ("omega", 0.4, "noise"),
        ("gamma", 1.1, "noise"),
        ("rsd_w", 1.3, "dc"),
        ("theta10", 2, "dc"),
    ],
)
def test_a_wrong_card_fails(family, name, factor, kind):
    study, result = family
    checks = trapcard.check(
        study, edited(result.card, **{name: result.card.value(name) * factor})
    ).checks
    assert "failed" in {check.status for check in checks if check.kind == kind}
    assert kind == "dc" or {check.status for check in checks if check.kind == "dc"} == {"passed"}


@pytest.mark.parametrize(
    ("name", "factor"), [("vt", 1.02), ("n", 1.05), ("beta", 1.1), ("theta1", 1.2)]
)
def test_a_wrong_device_fails_alone(family, name, factor):
    study, result = family
    data = result.card.model_dump()
    data["devices"][1][name]["value"] *= factor
    checks = trapcard.check(study, trapcard.Card(**data)).checks
    failed = [check.name for check in spice(checks) if check.status == "failed"]
    assert failed[0] == "linear W=232 nm L=70 nm 300 K"
    assert all("L=70 nm" in name for name in failed)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 2', '"format_version": 99', "Upgrade"),
        ('"name"', "name", "line 3: is not valid JSON"),
        ('"polarity"', '"polarty"', "line 4: unknown key 'polarty'. Did you mean 'polarity'"),
        ('"omega": {', '"omeg": {', "Did you mean 'omega'"),
        ('"rsd_w": {\n      "value": ', '"rsd_w": {\n      "value": -', "rsd_w = -.* out of range"),
        ('"unit": "ohm m"', '"unit": "ohm um"', "Give it in 'ohm m'"),
        ('"dut"', '"../x"', "cannot name a model"),
    ],
)
def test_bad_cards_name_their_fault(family, tmp_path, old, new, message):
    (tmp_path / "card.json").write_text(family[1].files[0].read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        trapcard.load_card(tmp_path / "card.json")

"""A card's caveats reach every answer that they bear on, and no other."""

import re

import pytest

import trapcard
from trapcard.modelcards.caveats import EVERY_TOPIC, caveats_on
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.header import assumptions
from trapcard.modelcards.library import read_library
from trapcard.modelcards.models import render_models
from trapcard.modelcards.render import render_spice
from trapcard.pipeline.caveats import with_failed_checks
from trapcard.report.summaries import summary
from trapcard.spice_tests.checks.outcome import Check

from support.cards import rich_card
from support.circuits import EXAMPLES, NMOS, PMOS
from support.tools import ROOT, cli, cli_json, edited

FORMAT_1 = trapcard.load_card(ROOT / "tests" / "released" / "card-1.json")
UNCHECKED = FORMAT_1.model_copy(update={"format_version": 2})
STRESS = {"stress_vg": 2, "stress_time": 100, "relax_time": 1, "samples": 10}


def check(kind, error=0.01, model="spice", device="A"):
    status, reason = ("failed", f"{device} is off") if error > 0.1 else ("passed", None)
    return Check(f"level {device}", model, kind, "ngspice", error, 0.1, status, "level", reason)


def failing(*failures):
    """The card after a run in which each of its parts was checked."""
    passed = [check(topic, device="Z") for topic in EVERY_TOPIC]
    return with_failed_checks(UNCHECKED, [*passed, *failures])


def topics(result):
    return [caveat.topic for caveat in result.caveats]


def words(text):
    return " ".join(word for word in text.split() if word not in {"*", "//"})


def test_failures_merge_across_devices_and_models():
    errors = {"A": 0.2, "B": 0.45, "C": 0.3}
    models = ("spice", "verilog-a")
    card = failing(*(check("noise", e, m, d) for d, e in errors.items() for m in models))
    assert [caveat.text for caveat in card.caveats] == [
        "the noise check failed for spice, verilog-a in 3 of 4 comparisons (level). The worst is "
        "level B, with an error of 45.0% where 10.0% is allowed: B is off"
    ]


@pytest.mark.parametrize("topic", EVERY_TOPIC)
def test_each_answer_repeats_the_caveats_that_bear_on_it(topic, tmp_path, ngspice):
    trapcard.save_card(failing(check(topic, 0.3)), tmp_path / "card.json")
    card = trapcard.load_card(tmp_path / "card.json")
    answers = [
        (trapcard.predict(card, **STRESS), {"aging"}),
        (trapcard.noise_at(card, 0.6, 0.03), {"dc", "noise"}),
        (trapcard.sample(card, tmp_path), EVERY_TOPIC),
        (trapcard.sample(card, tmp_path, overlay=True), {"noise", "rtn", "aging"}),
    ]
    for answer, bearing in answers:
        assert topics(answer) == [topic] * (topic in bearing)
        assert (card.caveats[0].text in answer.warnings[:1]) == (topic in bearing)


def test_the_commands_repeat_them(tmp_path):
    card = failing(check("aging", 0.3))
    trapcard.save_card(card, tmp_path / "card.json")
    assert cli_json("render", "card.json", cwd=tmp_path)["warnings"] == [card.caveats[0].text]
    assert f"warning: {card.caveats[0].text}" in cli("sample", "card.json", cwd=tmp_path).stdout
    samples = (tmp_path / "out/models/demo_n_samples.lib").read_text()
    assert words(samples.partition("\n")[2]).startswith(f"Caveats {card.caveats[0].text}")


def test_a_header_starts_with_the_caveats_of_its_own_model():
    card = failing(
        check("aging", 0.3), check("noise", 0.3, "bsim4"), check("dc", 0.3, "verilog-a", "B")
    ).model_copy(update={"bsim4": {"noia": 1e41}})
    models = render_models(card, Foundry(read_library(EXAMPLES / "pdk.lib", "tt"), "nch"))
    expected = [
        (models.spice, {"aging"}),
        (models.veriloga, {"aging", "dc"}),
        (models.overlay, {"aging"}),
        (models.bsim4, {"noise"}),
    ]
    for text, own in expected:
        top, law = re.split("(?:Law of|The card's) flicker noise", words(text), maxsplit=1)
        assert {caveat.topic for caveat in card.caveats if caveat.text in top} == own
        assert "number fluctuations with correlated mobility (classic)" in law[:60]
    assert topics(trapcard.predict(card, **STRESS)) == ["aging"]


def test_a_card_says_what_no_check_has_seen():
    assert caveats_on(failing(), EVERY_TOPIC) == []
    assert "no check of its DC, noise, aging and RTN ran" in words(render_spice(UNCHECKED))
    spoiled = edited(failing(), permanent=1)
    assert "aging parameters were edited" in trapcard.predict(spoiled, **STRESS).warnings[0]
    assert caveats_on(spoiled, ["dc", "noise", "rtn"]) == []


def test_a_card_of_format_1_gives_the_caveats_that_its_fields_imply():
    at_bound = FORMAT_1.parameters["permanent"].model_copy(
        update={"value": 1e-8, "stderr": 0.2, "origin": "fitted"}
    )
    changes = {
        "methods": {"aging": {"fit": {"poor": True}}},
        "parameters": FORMAT_1.parameters | {"permanent": at_bound},
    }
    found = trapcard.predict(FORMAT_1.model_copy(update=changes), **STRESS).caveats
    assert [caveat.kind for caveat in found] == ["poor fit", "at a bound", "not checked"]
    assert "permanent lies at its bound of 0" in found[1].text


def test_a_negative_gate_is_named_only_for_an_nmos():
    def is_named(card, vg):
        return "gate_sign" in trapcard.predict(card, **STRESS | {"stress_vg": vg}).extrapolated

    assert [is_named(card, vg) for card in (NMOS, PMOS) for vg in (-1, 1)] == [1, 0, 0, 0]


def test_trnoise_names_what_was_not_measured(ngspice):
    assert trapcard.noise_at(failing(), 0.6, 0.03, temperature=310).warnings == ()
    (cold,) = trapcard.noise_at(failing(), 0.6, 0.03, temperature=77).warnings
    assert "77 K: the nearest is 300 K" in cold
    assert "wrong sign" in trapcard.noise_at(failing(), -0.6, 0.03).warnings[0]
    assert "no noise was measured" in trapcard.noise_at(rich_card(), 0.6, 0.03).warnings[-1]


def test_parameters_that_the_noise_law_does_not_use_are_not_called_assumed():
    card = rich_card(version=2, nt=0, alpha_h=1e-4)
    unused = {
        name: card.parameters[name].model_copy(update={"origin": "assumed"})
        for name in ("nt", "omega", "tunnel_length", "cov")
    }
    law = card.noise_law.model_copy(update={"trap": "none", "mobility": "hooge"})
    card = card.model_copy(update={"parameters": card.parameters | unused, "noise_law": law})
    assert assumptions(card)[0] == "Assumed values: cov."
    assert "flicker noise Hooge's mobility fluctuations (hooge)" in words(render_spice(card))


def test_a_sweep_at_a_high_drain_bias_is_not_taken_for_the_linear_region():
    notes = " ".join(assumptions(FORMAT_1.model_copy(update={"validity": {"vd": (0.8, 0.8)}})))
    assert "Only a drain bias of 0.8 V or more was measured" in notes
    assert "Saturation was not measured" not in notes


def test_shifts_above_a_volt_are_written_out():
    forecast = trapcard.Forecast(0.4477, 0.01, {}, (0.1052, 1.923), 1, (), (), ())
    assert next(summary(forecast)) == "mean shift: 447.7 mV (95% interval 105 to 1920 mV)"

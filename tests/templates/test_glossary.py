"""The names in the glossary's tables, against Python and the rendered models."""

import ast
import re
from functools import cache

import pytest

from trapcard.modelcards.aging_section import Aging
from trapcard.modelcards.fields import Parameter
from trapcard.modelcards.models import render_models
from trapcard.physics.parameters import AGING, NOISE_BY_SIZE

from support.cards import rich_card
from support.carrier_cards import with_hot_carriers
from support.tools import ROOT

#: The modules of `physics` behind each heading of the glossary.
MODULES = {
    "Channel": ["channel"],
    "Size and temperature": ["scaling"],
    "Flicker noise": ["noise", "flicker_laws"],
    "Aging": ["kinetics", "occupancy"],
    "Hot carriers": ["hot_carriers"],
}
FORMS = ["python", "spice", "veriloga"]
each_table = pytest.mark.parametrize("heading", MODULES)
each_form = pytest.mark.parametrize("form", FORMS)


@cache
def sections():
    """The text under each heading of the equations."""
    page = (ROOT / "docs/glossary.md").read_text("utf-8")
    equations = page.split("\n## Names in the equations\n")[1]
    return dict(section.split("\n", 1) for section in equations.split("\n### ")[1:])


def listed(heading, form):
    """The names under a heading, as one form has them."""
    names = set()
    for line in sections()[heading].splitlines():
        if not line.startswith("|") or line.startswith(("| Symbol ", "|---")):
            continue
        _symbol, name, _unit, _meaning, *in_spice = line.split("|")[1:-1]
        cell = in_spice[0] if in_spice and form == "spice" else name
        names.add(re.match(r" `(\w+)` ", cell)[1])
    if heading == "Hot carriers" and form != "python":
        return {name if name == "gate_stress" else f"hc_{name}" for name in names}
    return {f"p_{name}" if name in NOISE_BY_SIZE and form != "python" else name for name in names}


@cache
def card_with_every_equation():
    card = rich_card(version=2)
    defects = {
        name: Parameter(value=spec.default, unit=spec.unit, origin="given")
        for name, spec in AGING.items()
    }
    for name in ("voltage_exponent", "energy_spread"):
        defects[name] = Parameter(value=1.0, unit="1", origin="given")
    aging = Aging(stress_vg=2.0, relax_vg=0.5, temperature=300)
    reference = card.default_size()
    parts = {"parameters": card.parameters | defects, "aging": aging, "reference": reference}
    return with_hot_carriers(card.model_copy(update=parts))


@cache
def source(heading, form):
    if form == "python":
        paths = [ROOT / "physics" / f"{module}.py" for module in MODULES[heading]]
        return "\n".join(path.read_text("utf-8") for path in paths)
    models = render_models(card_with_every_equation())
    return models.spice if form == "spice" else models.veriloga


def defined_in_python(text):
    """Variables, functions and their arguments."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.arg):
            yield node.arg


def defined_in_spice(text):
    """Functions without their ``f_``, parameters, and the nodes that sources set."""
    for pattern in (r"^\.func (?:f_)?(\w+)\(", r"^\.param (\w+) =", r"^[BG](\w+) (?:0 \1|\1 0) "):
        yield from re.findall(pattern, text, re.MULTILINE)


def defined_in_veriloga(text):
    """Variables that are assigned. A function assigns its result to its own name."""
    return re.findall(r"^ +(\w+) = ", text, re.MULTILINE)


def missing(heading, form, text):
    parse = {
        "python": defined_in_python,
        "spice": defined_in_spice,
        "veriloga": defined_in_veriloga,
    }[form]
    return listed(heading, form) - set(parse(text))


def test_every_table_is_checked():
    assert sections().keys() == MODULES.keys()
    assert all(listed(heading, "python") for heading in MODULES)


@each_table
@each_form
def test_each_form_defines_every_name(heading, form):
    assert missing(heading, form, source(heading, form)) == set()


@each_table
@each_form
def test_a_rename_in_one_form_is_noticed(heading, form):
    for name in listed(heading, form):
        renamed = re.sub(rf"\b(f_)?{name}\b", r"\1renamed", source(heading, form))
        assert missing(heading, form, renamed) == {name}

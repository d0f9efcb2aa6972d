"""Generates the card's schema and the reference tables. With --check, only compares."""

import json
import re
import sys
from pathlib import Path

import trapcard
from trapcard.lifetime.mission import PhaseEntry
from trapcard.modelcards.storage import card_schema
from trapcard.physics.parameters import (
    CHANNEL,
    DEFECT_LAW,
    GLOBAL,
    HOT_CARRIERS,
    RTN,
    RTN_DEPENDENCE,
    SIDE_EFFECTS,
)
from trapcard.study import schema as study

DOCS = Path(__file__).parents[1] / "docs"


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def keys(model, without=()):
    rows = [
        (f"`{name}`", "yes" if field.is_required() else "", field.description)
        for name, field in model.model_fields.items()
        if name not in without
    ]
    return table(("Key", "Required", "Meaning"), rows)


def parameters(specs):
    rows = [
        (f"`{s.name}`", s.unit, f"{s.lower:g} to {s.upper:g}", s.description)
        for s in specs.values()
    ]
    return table(("Name", "Unit", "Range", "Meaning"), rows)


def described(name):
    return f"`{name}`", getattr(trapcard, name).__doc__.splitlines()[0].replace("``", "`")


TABLES = {
    "study": keys(study.Study),
    "section": keys(study.Section),
    "stress": keys(study.GateStress, without=study.Section.model_fields),
    "traces": keys(study.RecoverySection, without=study.GateStress.model_fields),
    "degradation": keys(study.DegradationSection, without=study.GateStress.model_fields),
    "aging": parameters(DEFECT_LAW | RTN | RTN_DEPENDENCE),
    "carriers": parameters(HOT_CARRIERS | SIDE_EFFECTS),
    "noise": keys(study.NoiseSection, without=study.Section.model_fields),
    "foundry": keys(study.FoundrySection),
    "fit": keys(study.FitWindows),
    "global": parameters(GLOBAL),
    "channel": parameters(CHANNEL),
    "phase": keys(PhaseEntry),
    "api": table(("Name", "Is or does"), map(described, trapcard.__all__)),
}


def documents():
    yield DOCS / "card.schema.json", json.dumps(card_schema(), indent=2) + "\n"
    block = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    for path in sorted(DOCS.glob("*.md")):
        yield path, block.sub(lambda m: m[1] + TABLES[m[2]] + m[3], path.read_text("utf-8"))


if __name__ == "__main__":
    for path, text in documents():
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif path.read_text("utf-8") != text:
            sys.exit(f"{path.name} is out of date")

"""Loading and saving cards."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from trapcard.common.errors import InputError
from trapcard.common.files import decode, read_bytes, write_text
from trapcard.common.validation import explain
from trapcard.modelcards.card import FORMAT_VERSION, Card

_MAX_BYTES = 64 << 20
#: The fields of `aging` that format 1 does not have.
_LATER = ("families", "departure")


def save_card(card: Card, path: Path | str) -> None:
    """Write a card as JSON. The file holds either its old content or all of the new.

    Parameters
    ----------
    card : it keeps the format version that it has
    path : the file; missing folders are made

    Examples
    --------
    >>> card = trapcard.load_card("out/demo/card.json")
    >>> trapcard.save_card(card, "copy.json")
    >>> trapcard.load_card("copy.json") == card
    True
    """
    # A card of format 1 stays one that the release which wrote it can read.
    later = ("noise_by_size", "hot_carriers", "native", "caveats", "checked")
    unused = {name for name in later if not getattr(card, name)}
    data = card.model_dump(mode="json", exclude=unused)
    if card.aging:
        data["aging"] = {key: own for key, own in data["aging"].items() if own or key not in _LATER}
    write_text(Path(path), json.dumps(data, indent=2) + "\n")


def load_card(path: Path | str) -> Card:
    """Read and validate a card of this or any earlier release.

    Parameters
    ----------
    path : the ``card.json`` that `run` or `save_card` wrote

    Examples
    --------
    >>> card = trapcard.load_card("out/demo/card.json")
    >>> card.polarity, card.parameters["eot"].unit
    ('n', 'm')
    """
    path = Path(path)
    text = decode(read_bytes(path, _MAX_BYTES), path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"is not valid JSON ({getattr(error, 'msg', 'too deep or too long')})"
        raise InputError(cause, "Mend the card.", path, getattr(error, "lineno", None)) from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int):
        raise InputError("is not a card", "Give the card.json that `trapcard run` wrote.", path)
    if version > FORMAT_VERSION:
        cause = f"has format version {version}, and this release reads up to {FORMAT_VERSION}"
        raise InputError(cause, "Upgrade trapcard.", path)
    try:
        return Card.model_validate(data)
    except ValidationError as error:
        raise explain(error, Card, path, text) from None


def as_card(card: Card | Path | str) -> Card:
    """A card, loaded if it is a path."""
    return card if isinstance(card, Card) else load_card(card)


def card_schema() -> dict[str, Any]:
    """The JSON Schema of a card."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Card.model_json_schema()
    summary, _, _ = schema["description"].partition("\n")  # the rest is for Python's users
    return schema | {"description": summary}

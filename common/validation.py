"""Checks of files and arguments, each ending in one message: line, cause and remedy."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from trapcard.common.errors import InputError, nearest
from trapcard.common.files import decode, read_bytes
from trapcard.common.units import quantity

_MAX_BYTES = 4 << 20


def read_toml(path: Path, newest: int) -> tuple[dict[str, Any], str]:
    """The data and the text of a TOML file whose format version is at most `newest`."""
    text = decode(read_bytes(path, _MAX_BYTES), path)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, line = str(error).partition(" (at line ")
        remedy = "Put text and numbers with units in quotes, and write paths with /."
        number = int(line.split(",")[0]) if line else None
        raise InputError(f"is not valid TOML ({cause})", remedy, path, number) from None
    version = data.get("format_version")
    if isinstance(version, int) and version > newest:
        cause = f"has format version {version}, and this release reads up to {newest}"
        raise InputError(cause, "Upgrade trapcard.", path)
    return data, text


def require(conditions: Mapping[str, bool]) -> None:
    """Raise the first cause whose condition does not hold."""
    for cause, holds in conditions.items():
        if not holds:
            raise InputError(cause, "Correct it.")


def si(name: str, value: float | str, unit: str) -> float:
    """The value of an argument that may carry a unit."""
    try:
        return quantity(value, unit)
    except ValueError as error:
        raise InputError(f"{name}: {error}", "Write a number, with or without its unit.") from None


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _line(text: str, location: Sequence[int | str]) -> int | None:
    """Follow a location through TOML or JSON text, as far as its keys can be found."""
    position = None
    for k, key in enumerate(location):
        if isinstance(key, str):
            name = re.escape(key)
            pattern = re.compile(rf'^[ \t]*\[+\s*{name}\s*\]|(?<![\w-])"?{name}"?\s*[=:]', re.M)
            matches = list(pattern.finditer(text, position or 0))
            # The index of a repeated TOML table follows its name; in JSON, that of a later key.
            around = (location[k + 1 : k + 2], location[max(k - 1, 0) : k])
            near = around[text.lstrip().startswith("{")]
            index = near[0] if near and isinstance(near[0], int) else 0
            if matches:
                position = matches[min(index, len(matches) - 1)].start()
    return None if position is None else text.count("\n", 0, position) + 1


def explain(error: ValidationError, model: type[BaseModel], path: Path, text: str) -> InputError:
    """The first problem. An unknown key comes first, as it often explains a missing one."""
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    location = problem["loc"]
    where = " ".join(f"#{key + 1}" if isinstance(key, int) else key for key in location)
    if problem["type"] == "extra_forbidden":
        for key in location[:-1]:
            if key in model.model_fields:
                model = _model_in(model.model_fields[str(key)].annotation) or model
        keys = [field.alias or name for name, field in model.model_fields.items()]
        cause, remedy = f"unknown key {location[-1]!r}", nearest(str(location[-1]), keys)
    elif problem["type"] == "missing":
        cause, remedy, location = f"{where} is missing", "Add it.", location[:-1]
    else:
        cause, _, remedy = problem["msg"].removeprefix("Value error, ").partition(". ")
        cause, remedy = f"{where}: {cause}" if where else cause, remedy or "Correct it."
    return InputError(cause, remedy, path, _line(text, location))

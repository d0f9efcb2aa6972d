"""Follows a script that loads its circuit itself, by ``source`` or by ``circbyline``."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trapcard.modelcards.statements import Reader, Statement

#: The commands that an ``end`` closes.
BLOCKS = {"if", "while", "dowhile", "repeat", "foreach"}
_LOADING = {"source", "circbyline"}
_REMEDY = "Put the circuit, or an .include of it, in the netlist itself."


class Launched(NamedTuple):
    """The commands that come `before` a circuit is loaded, and all the other `statements`."""

    before: list[Statement]
    statements: list[Statement]


def follow_launcher(statements: Sequence[Statement], reader: Reader) -> Launched:
    """As if the circuit stood in the netlist. That takes one circuit, which is loaded once."""
    places = [k for k, own in enumerate(statements) if own.command and own.word in _LOADING]
    if not places:
        return Launched([], list(statements))
    start, end = places[0], places[-1] + 1
    before, loading, first = statements[:start], statements[start:end], statements[start]
    words = [own.word for own in before if own.command]
    is_once = len(loading) == 1 or all(own.word == "circbyline" for own in loading)
    if any(not own.command and own.text[0] != "." for own in statements) or not is_once:
        cause = "cannot be followed, as the netlist has more than one circuit"
        raise statements[end - 1].error(f"`{statements[end - 1].word}` {cause}", _REMEDY)
    if sum(word in BLOCKS for word in words) > words.count("end"):
        raise first.error(f"`{first.word}` cannot be followed in a loop or a condition", _REMEDY)
    loaded = list(_sourced(first, reader) if first.word == "source" else _by_line(loading, reader))
    for own in (own for own in loaded if own.command and own.word in _LOADING):
        raise own.error(f"`{own.word}` cannot be followed in a file that a script loads", _REMEDY)
    early = [own for own in before if own.command and own.word.startswith("pre_")]
    later = [own for own in statements[end:] if own.command]
    settings = [own for own in before if own.command and own not in early]
    return Launched(settings, [*early, *loaded, *later])


def _sourced(command: Statement, reader: Reader) -> Iterator[Statement]:
    name = command.text[len(command.word) :].strip().strip("'\"").removeprefix("$inputdir/")
    return reader.read(reader.locate(name, command), titled=True)


def _by_line(commands: Sequence[Statement], reader: Reader) -> Iterator[Statement]:
    """The first line is the title."""
    for command in commands[1:]:
        if "$" in command.text or "+" in command.text.split()[1:2]:
            cause = "`circbyline` cannot be followed with a variable or a continued line"
            raise command.error(cause, _REMEDY)
        text = command.text[len(command.word) :].strip()
        if text[:1] not in "*" and text.lower() != ".end":
            yield from reader.expanded(command._replace(text=text, command=False))

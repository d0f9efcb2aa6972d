"""A designer's netlist as one text that needs no other file of theirs."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import decode, read_bytes
from trapcard.lifetime.circuits.launchers import follow_launcher
from trapcard.modelcards.statements import Reader, Statement

_PATH = r"""(?:"([^"]+)"|'([^']+)'|([^\s)]+))"""
_LOADS = re.compile(rf"^((?:pre_)?(?:osdi|codemodel)\s+){_PATH}", re.IGNORECASE)
_DATA = re.compile(r'(\b\w*file\s*=\s*)"([^"]+)"', re.IGNORECASE)
#: It holds nothing that a control block would take for a further command or for a file to write.
_MEASURE = re.compile(r"(tran|dc|ac|sp) \w+ [^;`<>]+", re.IGNORECASE)
_ASSIGNED = re.compile(r"(\w+)\s*(?:\([^()=]*\)\s*)?=(?!=)")


@dataclass(frozen=True)
class Netlist:
    """The statements that the circuit uses, its control commands, and ngspice's start-up commands.

    `attachments` are the compiled models and data that these load, under the names they now use.
    `sources` are the files that were read.
    """

    path: Path
    title: str
    statements: Sequence[Statement]
    commands: Sequence[str]
    startup: Sequence[str]
    attachments: Mapping[str, bytes]
    sources: Sequence[Path]

    def parameters(self) -> set[str]:
        """The names of the top-level parameters that the circuit uses."""
        tops = (block[0] for block in blocks(self.statements))
        return {name for s in tops if s.word == ".param" for name in defined_by(s)}


def unbinned(name: str) -> str:
    """``nch`` for the bin ``nch.3``."""
    return re.sub(r"\.\d+$", "", name)


def defined_by(statement: Statement) -> list[str]:
    """The names of the model, subcircuit, function or parameters that a statement defines."""
    word, text = statement.word, statement.text.lower().replace("\n+", " ")
    if word == ".param":
        return _ASSIGNED.findall(text)
    if word in {".model", ".subckt", ".func"}:
        return [unbinned(name) for name in re.findall(r"[^\s(]+", text[:300])[1:2]]
    return []


def blocks(statements: Iterable[Statement]) -> list[list[Statement]]:
    """The top level: each subcircuit's definition is one block, and so is each other statement."""
    found: list[list[Statement]] = []
    depth = 0
    for statement in statements:
        found += [] if depth else [[]]
        found[-1].append(statement)
        depth += (statement.word == ".subckt") - (depth > 0 and statement.word == ".ends")
    if depth:
        raise found[-1][0].error("this .subckt has no .ends", "Add it.")
    return found


def _needed(parts: Sequence[Sequence[Statement]], wanted: Iterable[str]) -> set[int]:
    """The blocks that define whatever the `wanted` texts mention, and so on in turn."""
    homes = defaultdict(list)
    for k, block in enumerate(parts):
        for name in defined_by(block[0]):
            homes[name].append(k)
    kept, texts = set[int](), list(wanted)
    while texts:
        text = " ".join(texts).lower()
        words = {*re.findall(r"\w+", text), *map(unbinned, set(re.findall(r"[^\s(),=]+", text)))}
        more = {k for word in words for k in homes.pop(word, ())} - kept
        kept |= more
        texts = [statement.text for k in more for statement in parts[k]]
    return kept


def _pruned(statements: Sequence[Statement], commands: Sequence[str]) -> list[Statement]:
    """Without the definitions that nothing uses. Of a PDK, that is nearly all."""
    parts = blocks(statements)
    roots = {k for k, block in enumerate(parts) if not defined_by(block[0])}
    kept = roots | _needed(parts, [*commands, *(parts[k][0].text for k in roots)])
    return [statement for k in sorted(kept) for statement in parts[k]]


def _startup(reader: Reader, netlist: Path) -> list[Statement]:
    """The ``.spiceinit`` that ngspice would read. PDKs set their dialect and paths in it."""
    folders = (netlist.parent, os.environ.get("SPICE_USERINIT_DIR"), ".", os.path.expanduser("~"))  # noqa: PTH111
    for path in (Path(f, name) for f in folders if f for name in (".spiceinit", "spice.rc")):
        if path.is_file():
            lines = enumerate(map(str.strip, decode(read_bytes(path), path).split("\n")), 1)
            reader.files[path, False] = []
            return [Statement(text, path, k, True) for k, text in lines if text[:1] not in "*#"]
    return []


def _search_path(startup: Sequence[Statement]) -> list[Path]:
    folders = [Path()]
    for statement in startup:
        if match := re.match(r"set\w*\s+sourcepath\s*=(.*)", statement.text, re.IGNORECASE):
            names = map("".join, re.findall(_PATH, match[1].strip().lstrip("(")))
            folders += [statement.path.parent / os.path.expandvars(name) for name in names]
    return folders


def _is_pspice_mode(startup: Sequence[Statement]) -> bool:
    settings = (re.match(r"set\s+ngbehavior\s*=\s*(\S+)", s.text, re.IGNORECASE) for s in startup)
    modes = [match[1].lower() for match in settings if match]
    return bool(modes) and "ps" in modes[-1]


def _with_measure(statements: Sequence[Statement], measure: str, path: Path) -> list[Statement]:
    """As a statement if its analysis is one, and else as a command after each that runs it."""
    text = re.sub(r"^\.?meas\w*\s+", "", " ".join(measure.split()), flags=re.IGNORECASE)
    if not (match := _MEASURE.fullmatch(text)):
        remedy = 'Write it as for .meas, as in "tran peak max v(out)".'
        raise InputError(f"--measure {measure!r} is not ANALYSIS NAME WHAT", remedy)
    analysis = match[1].lower()
    if any(s.word == f".{analysis}" and not s.command for s in statements):
        return [*statements, Statement(f".meas {text}", path, 1)]
    found = []
    for own in statements:
        found += [
            own,
            *[own._replace(text=f"meas {text}")] * (own.command and own.word == analysis),
        ]
    if len(found) == len(statements):
        cause = f"runs no {analysis} analysis, which --measure {measure!r} needs"
        raise InputError(cause, "Add one, or measure one that it has.", path)
    return found


def read_netlist(path: Path, measures: Sequence[str] = ()) -> Netlist:
    """Read a netlist with all that it includes, and add some `measures`."""
    title = decode(read_bytes(path), path).split("\n", 1)[0].strip()
    reader, attached = Reader(), dict[Path, str]()
    startup = _startup(reader, path)
    reader.search, reader.pspice = _search_path(startup), _is_pspice_mode(startup)

    def attach(statement: Statement) -> Statement:
        def rename(match: re.Match[str]) -> str:
            file = reader.locate(
                "".join(match.groups("")[1:]).removeprefix("$inputdir/"), statement
            )
            plain = re.sub(r"[^a-z0-9.]+", "_", file.name.lower())
            name = attached.setdefault(file, f"aged_{len(attached)}_{plain}")
            return match[1] + (name if statement.command else f'"{name}"')

        if not (statement.command or statement.word == ".model"):
            return statement
        pattern = _LOADS if statement.command else _DATA
        return statement._replace(text=pattern.sub(rename, statement.text))

    before, everything = follow_launcher(list(reader.read(path, titled=True)), reader)
    for measure in measures:
        everything = _with_measure(everything, measure, path)
    commands = [attach(s).text.replace("\n+", " ") for s in everything if s.command]
    statements = list(map(attach, _pruned([s for s in everything if not s.command], commands)))
    if not any(statement.text[0] != "." for statement in statements):
        raise InputError("holds no circuit", "Give an ngspice netlist.", path)
    settings = [attach(statement).text for statement in (*startup, *before)]
    attachments = {name: read_bytes(file) for file, name in attached.items()}
    sources = [*dict.fromkeys(file for file, _ in reader.files), *attached]
    return Netlist(path, title, statements, commands, settings, attachments, sources)

"""Tells our files by name and content, in a folder with no record, as the first release left them.

The patterns describe what that release wrote, so they do not follow the templates.
"""

import base64
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from trapcard.common.inventory import OwnFile, digest_of

#: This much of a file is searched for its mark [bytes]. Each mark lies in the first few lines.
_HEAD = 4096
#: A card's models are written together. One that is this much younger than the rest [s] has been
#: edited. Chosen to exceed the 2 s steps of the coarsest file times.
_EDITED_AFTER = 5

#: Files with fixed names: the group of each, and its mark.
_FIXED = {
    "card.json": ("card", r'^\{ "format_version": \d'),
    "roundtrip.json": ("checks", r'^\{ "checks": \['),
    "aging.json": ("forecast", r'^\{ "time": '),
    "samples.csv": ("forecast", r"^age,sample,"),
    "devices.csv": ("forecast", r"^age,device,model,"),
    ".spiceinit": ("forecast", r"^Written by trapcard: "),
}
#: The marks of model files, by the ends of their names. A copy under another name has none.
_MODELS = {
    ".lib": r"^{name}: .-channel MOSFET, rendered by trapcard",
    ".va": r"^{name}: .-channel MOSFET, rendered by trapcard",
    "_va.lib": r"\bThe subcircuits of {name}\.lib, on the Verilog-A module",
    "_overlay.lib": r"\b{name}_overlay: .* noise and aging of the card {name}\.",
    "_bsim4.lib": r"\bA copy of .* the measurements behind the card {name}\.",
    "_samples.lib": r"\bSingle devices drawn from the card {name}\.",
}
_EXPORT = re.compile(r'data-export="([\w-]+\.(?:svg|csv))"(?: href="data:[^,"]*,([\w+/=]*)")?')


def recognise(folder: Path) -> dict[str, OwnFile]:
    """What a record would list. When in doubt, a file is the user's."""
    fixed = [(name, group) for name, (group, mark) in _FIXED.items() if _has(folder / name, mark)]
    found = [*fixed, *_models(folder), *_report(folder), *_netlists(folder), *_defects(folder)]
    return {
        name: OwnFile(group, digest)
        for name, group in found
        if (digest := digest_of(folder / name))
    }


def _names(folder: Path, pattern: str) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir() if re.fullmatch(pattern, path.name))
    except OSError:
        return []


def _read(path: Path, size: int = -1) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(size)
    except OSError:
        return b""


def _has(path: Path, mark: str) -> bool:
    """Whether a file starts with a mark, apart from comment signs and where its lines break."""
    text = re.sub(r"(?m)^(\*|//)", "", _read(path, _HEAD).decode("latin-1"))
    return bool(re.search(mark, " ".join(text.split())))


def _models(folder: Path) -> Iterator[tuple[str, str]]:
    by_card: dict[str, list[Path]] = defaultdict(list)
    for file in _names(folder / "models", r"\w+\.(lib|va)"):
        for ending, mark in _MODELS.items():
            name, path = file.removesuffix(ending), folder / "models" / file
            if name != file and _has(path, mark.format(name=re.escape(name))):
                by_card[name].append(path)
    for name, paths in by_card.items():
        # Every command wrote these three, so one alone was copied here by the user.
        basic = [p for p in paths if p.name in {f"{name}.lib", f"{name}.va", f"{name}_va.lib"}]
        if len(basic) > 1:
            latest = min(path.stat().st_mtime for path in basic) + _EDITED_AFTER
            unedited = [path for path in paths if path.stat().st_mtime <= latest]
            yield from ((f"models/{path.name}", f"models {name}") for path in unedited)


def _report(folder: Path) -> Iterator[tuple[str, str]]:
    """The page names its exports, and holds a copy of all but the largest."""
    page = _read(folder / "report.html").decode("latin-1")
    if ": trapcard report</title>" in page:
        yield "report.html", "report"
        for name, copy in _EXPORT.findall(page):
            if not copy or base64.b64encode(_read(folder / "report" / name)).decode() == copy:
                yield f"report/{name}", "report"


def _netlists(folder: Path) -> Iterator[tuple[str, str]]:
    """Aged netlists, and the compiled models and data that they name."""
    attachments = _names(folder, r"aged_\d+_[a-z0-9._]+")
    for name in _names(folder, r"aged(_\d[\d.e+-]*[ydhs])?\.cir"):
        if _has(folder / name, r" with each transistor at its mean shift\. "):
            words = {*re.findall(r"aged_\d+_[a-z0-9._]+", _read(folder / name).decode("latin-1"))}
            words |= {*_read(folder / ".spiceinit").decode("latin-1").split()}
            yield name, "forecast"
            yield from ((other, "forecast") for other in attachments if other in words)


def _defects(folder: Path) -> Iterator[tuple[str, str]]:
    """Pairs of tables, and the pictures of their traces."""
    for name in _names(folder, r".+\.traces\.csv"):
        if not _has(folder / name, r"^file,column,bti,rtn,"):
            continue
        stem = name.removesuffix(".traces.csv")
        own = [name]
        if _has(folder / f"{stem}.csv", r"^file,kind,time,"):
            own.append(f"{stem}.csv")
        for picture in _names(folder / f"{stem}-plots", r"\d+-.*\.png"):
            if _is_our_picture(folder / f"{stem}-plots" / picture):
                own.append(f"{stem}-plots/{picture}")
        yield from ((file, f"defects {stem}") for file in own)


def _is_our_picture(path: Path) -> bool:
    """A PNG from Matplotlib at our 130 dpi, which the file states as 5118 pixels per metre."""
    head = _read(path, _HEAD)
    return b"Software\0Matplotlib" in head and b"pHYs" + (5118).to_bytes(4, "big") in head

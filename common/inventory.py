"""The record of which files in an output folder are ours. All others are the user's."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path, PureWindowsPath

RECORD = ".trapcard-files.json"


@dataclass(frozen=True)
class OwnFile:
    """A file as we wrote it. The files of one `group` are written, and replaced, together."""

    group: str
    sha256: str


def digest_of(path: Path) -> str | None:
    """The SHA-256 of a regular file. A link has none, as we write no links."""
    try:
        if path.is_symlink() or not path.is_file():
            return None
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def leads_down(name: str) -> bool:
    """Whether a name from a record is a relative path without ``..``, on any system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def lies_in(folder: Path, name: str) -> bool:
    """Whether a name leads to a place in the folder, and not out of it through a link."""
    return leads_down(name) and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def read_record(folder: Path) -> dict[str, OwnFile] | None:
    """Our files by their paths from the folder, or None if it has no record that can be read."""
    try:
        listed = json.loads((folder / RECORD).read_bytes())["files"]
        return {
            name: OwnFile(str(entry["group"]), str(entry["sha256"]))
            for name, entry in listed.items()
            if leads_down(name) and name != RECORD
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def record_text(files: Mapping[str, OwnFile]) -> str:
    """It holds no date and no absolute path, so equal results have equal records."""
    listed = {name: asdict(files[name]) for name in sorted(files)}
    return json.dumps({"files": listed}, indent=1) + "\n"

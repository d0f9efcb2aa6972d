"""Reading and writing whole files, with errors a user can act on."""

import codecs
import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.switch import flush, repair, unwritable

MAX_FILE_BYTES = 2 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if not path.exists():
            repair(path.parent)  # it may be a result that a command was about to replace
        if not path.is_file():
            cause = "is not a file" if path.exists() else "no such file"
            raise InputError(cause, "Check the path.", path)
        if path.stat().st_size > limit:
            raise InputError(f"is larger than the limit of {limit >> 20} MiB", "Split it.", path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check access.", path) from None


def decode(raw: bytes, path: Path) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:4096]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = _legacy(raw)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not a text file", "Export it as CSV.", path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(raw: bytes) -> str:
    """Decode a code page. Numbers are ASCII in all; the micro sign of a unit is what matters."""
    if b"\x83\xca" in raw:
        return raw.decode("cp932", errors="replace")
    if b"\xe6A" in raw or b"\xe6V" in raw or b"\xe6s" in raw:
        return raw.decode("cp850")
    return raw.decode("cp1252", errors="replace")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended without error."""
    scratch = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        flush(scratch)
        scratch.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write so that `path` holds either its old content or all of the new."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def encode(text: str) -> bytes:
    """UTF-8, with an escape for what it cannot hold, such as a stray byte in a file's name."""
    return text.encode("utf-8", errors="backslashreplace")


def write_text(path: Path, text: str) -> None:
    """As `write_bytes`, in UTF-8."""
    write_bytes(path, encode(text))


def require_folder(path: Path) -> None:
    """Refuse, before any work is done, an output folder that could not be written."""
    existing = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError("is not a folder that can be written", "Choose another.", existing)


def expand(pattern: str, folder: Path) -> list[Path]:
    """The files a pattern means. A name that exists is taken literally, brackets and all."""
    for text in dict.fromkeys([pattern, pattern.replace("\\", "/")]):
        text = os.path.expanduser(text)  # noqa: PTH111 - keeps an unknown ~user as it is
        if os.path.isfile(folder / text):  # noqa: PTH113 - false for an impossible name too
            return [folder / text]
        for wild in () if "\0" in text else (text, text.replace("[", "[[]")):
            names = glob.glob(wild, root_dir=folder, recursive=True)  # noqa: PTH207 - may be absolute
            if paths := sorted(folder / name for name in names if (folder / name).is_file()):
                return paths
    return []


def seen_from(folder: Path, path: Path) -> str:
    """A path as a study in `folder` writes it: relative if it lies below that folder."""
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

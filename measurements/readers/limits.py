"""What the readers of binary files share: the limit on unpacked data, and their errors."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trapcard.common.errors import InputError, ToolError, TrapcardError
from trapcard.common.files import MAX_FILE_BYTES

#: Every value is held as a double.
VALUE_BYTES = 8


def too_large(path: Path) -> InputError:
    """The error for a file that would unpack beyond the limit."""
    return InputError(f"unpacks to more than {MAX_FILE_BYTES >> 30} GiB", "Split it.", path)


def refuse_beyond_limit(values: int, path: Path) -> None:
    """Call it with the count that a file declares, before any value is unpacked."""
    if values * VALUE_BYTES > MAX_FILE_BYTES:
        raise too_large(path)


def import_extra(module: str, kind: str, path: Path) -> Any:
    """A library that only the extra ``formats`` installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = "Install trapcard with its extra: pip install '.[formats]'."
        raise ToolError(f"reading {kind} needs the package {module}", remedy, path) from None


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and some of them panic."""
    try:
        yield
    except (TrapcardError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:
        cause = f"cannot be read as a {kind} file ({str(error)[:80]})"
        raise InputError(cause, "Save it again, with numbers only.", path) from None

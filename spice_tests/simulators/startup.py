"""The start-up file of an ngspice that was unpacked from a Debian package, and not installed.

Such a program still reads the system's ``spinit``, and so loads the code models of the system's
ngspice. If that is another version, it dies with a segmentation fault. ``SPICE_SCRIPTS`` names the
folder from which it reads that file instead. scripts/osdi.sh does the same for those who start the
program by hand.
"""

import re
from pathlib import Path

_SPINIT = Path("usr/share/ngspice/scripts/spinit")
#: The levels from the unpacked root to the library, as in usr/lib/x86_64-linux-gnu/libngspice.so
_DEEPEST = 4


def own_startup(binary: str, folder: Path) -> dict[str, str]:
    """The environment variables with which a program or library loads its own code models.

    An installed one needs none. For an unpacked one, this writes a ``spinit`` into `folder`.
    """
    root = _unpacked_root(Path(binary))
    if root is None:
        return {}
    packaged = (root / _SPINIT).read_bytes()
    # ngspice takes a variable's value as one word, whatever spaces or quotes the path holds.
    moved = re.sub(rb"(?m)^( *codemodel +)/usr/", rb"\1$NGSPICE_ROOT/usr/", packaged)
    (folder / "spinit").write_bytes(moved)
    return {"SPICE_SCRIPTS": str(folder), "NGSPICE_ROOT": str(root)}


def _unpacked_root(binary: Path) -> Path | None:
    if not binary.is_file():  # a library's bare name, which the system's loader looks up
        return None
    binary = binary.resolve()
    for root in binary.parents[:_DEEPEST]:
        if root != root.parent and binary.is_relative_to(root / "usr"):
            return root if (root / _SPINIT).is_file() else None
    return None

"""The command line. Commands import what they need when they run, so ``--help`` is quick."""

import gc
import io
import os
import sys

from trapcard.cli import aging, analyse, circuit, files, model, noise
from trapcard.cli.shared import BAD_INPUT, app, complain
from trapcard.common.errors import TrapcardError

__all__ = ["aging", "analyse", "app", "circuit", "files", "main", "model", "noise"]

#: `--help` lists the commands in the order of the work.
_ORDER = ["demo", "init", "inspect", "run", "render", "check", "age", "predict", "sample"]
_ORDER += ["trnoise", "dc", "spectrum", "origin", "traces", "doctor"]
app.registered_commands.sort(key=lambda c: _ORDER.index(getattr(c.callback, "__name__", "")))


def main() -> None:
    """Run a command. Exit 0: done. Exit 1: a check failed. Exit 2: bad input or a missing tool."""
    # The matrices are small: threads in the linear algebra only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # SciPy and Matplotlib make objects by the 100,000, and collecting among them is slow.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="trapcard")
    except TrapcardError as error:
        complain(error)
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()  # spares the last collection

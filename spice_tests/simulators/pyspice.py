"""ngspice through PySpice, in a worker process.

The shared library keeps global state and can take its process down, so it never runs in ours.
Run as a module, this is the worker: it reads a folder per line, runs its netlist, and answers.
"""

import ctypes.util
import importlib.util
import json
import os
import subprocess
import sys
import threading
import weakref
from pathlib import Path
from typing import Any

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError, ToolError
from trapcard.spice_tests.simulators.interface import Deck
from trapcard.spice_tests.simulators.ngspice import run_deck

_REMEDY = "Install both: pip install '.[pyspice]', and apt-get install libngspice0."
_TIME_LIMIT = 300.0


def shared_ngspice() -> Any:
    """PySpice's handle on libngspice. It keeps messages in `log`, and takes none for a failure."""
    from PySpice.Spice.NgSpice import Shared

    class Tolerant(Shared.NgSpiceShared):  # type: ignore[misc]
        log: list[str] = []  # noqa: RUF012 - the library's callback has no instance

        @staticmethod
        def _send_char(message: Any, _: int, user: Any) -> int:
            stream, _space, text = (
                Shared.ffi.string(message).decode(errors="replace").partition(" ")
            )
            Tolerant.log.append(text)
            if stream == "stdout":
                Shared.ffi.from_handle(user)._stdout.append(text)
            return 0

    if library := os.environ.get("NGSPICE_LIBRARY_PATH") or ctypes.util.find_library("ngspice"):
        Tolerant.LIBRARY_PATH = library
    return Tolerant.new_instance()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the library prints too
    ngspice, home = shared_ngspice(), Path.cwd()
    print(json.dumps(ngspice.ngspice_version), file=answers, flush=True)
    for line in sys.stdin:
        ngspice.log.clear()
        os.chdir(json.loads(line))
        try:
            for command in ("source deck.cir", "remcirc", "destroy all"):
                ngspice.exec_command(command)
        except NameError as error:  # PySpice's errors derive from it
            ngspice.log.append(f"error: {error}")
        os.chdir(home)
        print(json.dumps("\n".join(ngspice.log)), file=answers, flush=True)


class PySpiceEngine:
    """A `Simulator`. A worker that dies or hangs fails its deck, and is replaced."""

    def __init__(self) -> None:
        if importlib.util.find_spec("PySpice") is None:
            raise ToolError("PySpice was not found", _REMEDY)
        self._lock = threading.Lock()
        self._start()

    def _start(self) -> None:
        pipe = subprocess.PIPE
        self._worker = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=pipe,
            stdout=pipe,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        weakref.finalize(self, _stop, self._worker)
        version = self._answer()
        if version is None:
            raise ToolError("PySpice could not load libngspice", _REMEDY)
        self.name = f"ngspice {version} through PySpice"

    def _answer(self) -> Any:
        timer = threading.Timer(_TIME_LIMIT, self._worker.kill)
        timer.start()
        try:
            line = self._worker.stdout.readline() if self._worker.stdout else ""
        finally:
            timer.cancel()
        return json.loads(line) if line else None

    def _execute(self, folder: Path) -> str:
        with self._lock:
            if self._worker.poll() is not None:
                self._start()
            print(json.dumps(str(folder)), file=self._worker.stdin, flush=True)
            if (log := self._answer()) is None:
                self._worker.wait()
                raise SimulationError(f"{self.name} crashed or did not finish")
            return str(log)

    def run(self, deck: Deck) -> list[Array]:
        """Run a deck."""
        return run_deck(deck, self.name, self._execute, leave=False)


def _stop(worker: "subprocess.Popen[str]") -> None:
    worker.kill()
    worker.communicate()


if __name__ == "__main__":
    _serve()

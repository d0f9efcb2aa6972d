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
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError, ToolError
from trapcard.spice_tests.simulators.failures import aborted, check_crash, complaint
from trapcard.spice_tests.simulators.interface import Deck
from trapcard.spice_tests.simulators.ngspice import run_deck
from trapcard.spice_tests.simulators.startup import own_startup

_REMEDY = "Install both: pip install '.[pyspice]', and apt-get install libngspice0."
_TIME_LIMIT = 300.0


class AbortedError(SimulationError, NameError):
    """An analysis through PySpice failed. PySpice's own errors are NameErrors too."""


def shared_ngspice() -> Any:
    """PySpice's handle on libngspice, which takes ngspice's notes for what they are.

    It keeps messages in `log`, and raises if a circuit does not load or an analysis is aborted.
    """
    from PySpice.Spice.NgSpice import Shared

    class Tolerant(Shared.NgSpiceShared):  # type: ignore[misc]
        log: list[str] = []  # noqa: RUF012 - the library's callback has no instance
        has_transfer_function = False

        @staticmethod
        def _send_char(message: Any, _: int, user: Any) -> int:
            stream, _space, text = (
                Shared.ffi.string(message).decode(errors="replace").partition(" ")
            )
            Tolerant.log.append(text)
            if stream == "stdout":
                Shared.ffi.from_handle(user)._stdout.append(text)
            return 0

        def load_circuit(self, circuit: Any) -> None:
            self.has_transfer_function = "\n.tf " in str(circuit).lower()
            with _raising_after_abort(self.log):
                super().load_circuit(circuit)
                # After some errors it keeps the circuit before, and would run that one.
                if any(line.startswith("Error") for line in self.log):
                    raise NameError("the circuit was not loaded")

        def run(self, background: bool = False) -> None:
            # .tf goes on without an operating point, and then takes the whole process down.
            if self.has_transfer_function:
                with _raising_after_abort(self.log):
                    self.exec_command("op")
            with _raising_after_abort(self.log):
                super().run(background)

    if library := os.environ.get("NGSPICE_LIBRARY_PATH") or ctypes.util.find_library("ngspice"):
        Tolerant.LIBRARY_PATH = library
    with _starting(library or ""):
        return Tolerant.new_instance()


@contextmanager
def _raising_after_abort(log: list[str]) -> Iterator[None]:
    """ngspice keeps the points before an abort, which look like a whole result."""
    log.clear()
    try:
        yield
    except NameError as error:  # PySpice's errors derive from it
        log.append(f"fatal error: {error}")
    if aborted(said := "\n".join(log)):
        cause = f"ngspice gave no complete result: {complaint(said)}"
        raise AbortedError(cause, "Check the circuit and the analysis.")


@contextmanager
def _starting(library: str) -> Iterator[None]:
    """The library's own environment while it starts. Any other ngspice would crash in it."""
    with tempfile.TemporaryDirectory(prefix="trapcard-") as scratch:
        variables = own_startup(library, Path(scratch))
        before = {name: os.environ[name] for name in variables if name in os.environ}
        os.environ.update(variables)
        try:
            yield
        finally:
            for name in variables:
                del os.environ[name]
            os.environ.update(before)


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
        except NameError as error:
            ngspice.log.append(f"fatal error: {error}")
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
            began = time.monotonic()
            if (log := self._answer()) is None:
                status = self._worker.wait()
                if time.monotonic() - began >= _TIME_LIMIT:
                    raise SimulationError(f"{self.name} did not finish in {_TIME_LIMIT:g} s")
                check_crash(self.name, status)
                raise SimulationError(f"{self.name} exited with status {status}")
            if aborted(log):
                _stop(self._worker)  # the library may be unfit for another deck
            return str(log)

    def run(self, deck: Deck) -> list[Array]:
        """Run a deck."""
        return run_deck(deck, self.name, self._execute, leave=False)


def _stop(worker: "subprocess.Popen[str]") -> None:
    with worker:  # closes its pipes, and waits
        worker.kill()


if __name__ == "__main__":
    _serve()

"""One run of ngspice on a designer's circuit, in a scratch folder, and what it gave."""

import math
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError, ToolError
from trapcard.common.units import NUMBER
from trapcard.lifetime.circuits.rawfile import read_plots
from trapcard.spice_tests.simulators.failures import aborted, check_crash, check_status, complaint
from trapcard.spice_tests.simulators.ngspice import (
    INSTALL,
    Ngspice,
    find_ngspice,
    find_osdi_ngspice,
)

_VALUE = re.compile(
    rf"^([^\s=]+) *= *({NUMBER})(?: +(?:at|from|targ|with) *=.*)? *$", re.MULTILINE | re.IGNORECASE
)
#: Signals from outside, which say nothing about the circuit.
_KILLED = {-signal.SIGINT, -signal.SIGTERM, -9}


class UnfinishedError(SimulationError):
    """ngspice ran out of time or was killed. Another try might end otherwise."""


def ngspice_for(compiled: bool) -> Ngspice:
    """The usual one, or for `compiled` models a newer one if set-up has unpacked it."""
    if compiled:
        with suppress(ToolError):  # an older one may still load what an older compiler made
            return find_osdi_ngspice()
    return find_ngspice()


def printed_values(log: str) -> dict[str, list[float]]:
    """Each ``name = number`` in ngspice's output, in order."""
    found = defaultdict(list)
    for name, text in _VALUE.findall(log):
        if math.isfinite(float(text)):
            found[name.lower()].append(float(text))
    return dict(found)


@dataclass(frozen=True)
class Output:
    """All that ngspice said, the folder that holds what it wrote, and its exit status."""

    log: str
    folder: Path
    status: int = 0

    def check(self, pauses: bool = False) -> None:
        """A measure over half a transient looks like any other, so an abort voids them all."""
        if aborted(self.log):
            raise SimulationError(complaint(self.log))
        if not pauses and "simulation interrupted" in self.log:
            raise UnfinishedError("ngspice was interrupted")
        check_status("ngspice", self.status, self.log)

    def values(self) -> dict[str, list[float]]:
        """Each ``name = number`` that it printed, in order."""
        return printed_values(self.log)

    def waves(self, file: str) -> tuple[dict[str, int], Array]:
        """A binary raw file of real numbers: each vector's column, and the table."""
        path = self.folder / file
        if not (path.is_file() and (plot := next(read_plots(path), None))):
            raise SimulationError(complaint(self.log))
        return {vector.name: k for k, vector in enumerate(plot.vectors)}, plot.table


@dataclass(frozen=True)
class Runner:
    """The start-up commands and files of a circuit. `version` is the ngspice that must run it.

    `compiled` tells whether it loads Verilog-A models.
    """

    startup: Sequence[str]
    attachments: Mapping[str, bytes]
    version: int
    timeout: float | None = None
    compiled: bool = False

    @contextmanager
    def run(self, deck: str) -> Iterator[Output]:
        """Run a deck. The folder lasts until the block ends."""
        ngspice = ngspice_for(self.compiled)
        if ngspice.version != self.version:
            cause = f"a worker has {ngspice.name}, and this machine ngspice {self.version}"
            raise ToolError(
                cause, "Install the same on all, or results would depend on the worker."
            )
        with tempfile.TemporaryDirectory(prefix="trapcard-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            # ngspice's own threads spin, and so crawl when every core has a simulation.
            startup = "\n".join([*self.startup, "set num_threads=1", ""])
            texts = {".spiceinit": startup, "deck.cir": deck, "log": ""}
            files = {name: text.encode(errors="replace") for name, text in texts.items()}
            for name, content in {**self.attachments, **files}.items():
                (folder / name).write_bytes(content)
            status, said = self._execute(ngspice, folder)
            check_crash(ngspice.name, status)
            log = said + (folder / "log").read_bytes()
            yield Output(log.decode(errors="replace").replace("\r", ""), folder, status)

    def _execute(self, ngspice: Ngspice, folder: Path) -> tuple[int, bytes]:
        """The exit status, and what went to stderr in place of the log file."""
        program, environment = ngspice.program, ngspice.environment(folder)
        command, quiet = [program, "-b", "-o", "log", "deck.cir"], subprocess.DEVNULL
        for _ in range(2):
            began = time.monotonic()
            try:
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=quiet,
                    stdout=quiet,
                    stderr=subprocess.PIPE,
                )
            except OSError as error:
                raise ToolError(f"cannot run {program} ({error.strerror})", INSTALL) from None
            # Popen's own time limit polls, which would add a sixth to a short run.
            limit = threading.Timer(self.timeout or threading.TIMEOUT_MAX, process.kill)
            try:
                limit.start()
                said = process.communicate()[1]
            finally:
                limit.cancel()
                process.kill()
            if self.timeout and time.monotonic() - began >= self.timeout:
                raise UnfinishedError(f"ngspice did not finish in {self.timeout:.3g} s")
            if process.returncode not in _KILLED:
                return process.returncode, said
        raise UnfinishedError(f"ngspice was killed by signal {-process.returncode}")

"""ngspice as a subprocess with a time limit."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError, ToolError
from trapcard.spice_tests.simulators.failures import aborted, check_status
from trapcard.spice_tests.simulators.failures import complaint as complaint
from trapcard.spice_tests.simulators.interface import Deck
from trapcard.spice_tests.simulators.startup import own_startup
from trapcard.templates import fill

OLDEST, OSDI = 39, 44
INSTALL = (
    f"Install ngspice {OLDEST} or newer ('apt-get install ngspice', 'brew install ngspice', or the "
    "Windows build from ngspice.sourceforge.io), or set TRAPCARD_NGSPICE to its path."
)


@dataclass(frozen=True)
class Ngspice:
    """One ngspice program."""

    program: str
    version: int
    timeout: float = 300.0

    @property
    def name(self) -> str:
        """The simulator and its version."""
        return f"ngspice {self.version}"

    def run(self, deck: Deck) -> list[Array]:
        """Run a deck."""
        return self.run_with_log(deck)[0]

    def run_with_log(self, deck: Deck) -> tuple[list[Array], str]:
        """Run a deck, and also return all that ngspice said."""
        logs = []

        def execute(folder: Path) -> str:
            logs.append(self.execute(folder, "deck.cir"))
            return logs[0]

        return run_deck(deck, self.name, execute), logs[0]

    def environment(self, folder: Path) -> dict[str, str]:
        """The environment to start it in. That may need a file, which goes into `folder`."""
        return {**os.environ, **own_startup(self.program, folder)}

    def execute(self, folder: Path, netlist: str) -> str:
        """Run a netlist in batch mode without the user's start-up file, and return all it said."""
        try:
            done = subprocess.run(
                [self.program, "-b", "-n", netlist],
                cwd=folder,
                env=self.environment(folder),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=self.timeout,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise SimulationError(f"{self.name} did not finish in {self.timeout:g} s") from None
        except OSError as error:
            raise ToolError(f"cannot run {self.program} ({error.strerror})", INSTALL) from None
        log = done.stdout.decode(errors="replace")
        check_status(self.name, done.returncode, log)
        return log


def run_deck(
    deck: Deck, name: str, execute: Callable[[Path], str], leave: bool = True
) -> list[Array]:
    """Run a deck in a scratch folder. `execute` judges the exit status, and this the output."""
    with tempfile.TemporaryDirectory(prefix="trapcard-") as scratch:
        folder = Path(scratch)
        for file, content in {
            **deck.files,
            "deck.cir": fill("benches/deck.j2", deck=deck, leave=leave),
        }.items():
            (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        log, results = execute(folder), []
        for k, analysis in enumerate(deck.analyses):
            output = folder / f"out{k}.txt"
            numbers = output.read_text().split() if output.exists() else []
            if not numbers or aborted(log) or "simulation interrupted" in log:
                raise SimulationError(f"{name} gave no result: {complaint(log)}")
            results.append(np.array(numbers, dtype=float).reshape(-1, len(analysis.vectors) + 1).T)
        return results


def find_ngspice() -> Ngspice:
    """The program that TRAPCARD_NGSPICE names, else the one on the path."""
    wanted = os.environ.get("TRAPCARD_NGSPICE")
    # On Windows, ngspice_con is the build without a window.
    for name in [wanted] if wanted else ["ngspice_con", "ngspice"]:
        if program := shutil.which(name):
            return _probe(str(Path(program).absolute()))
    raise ToolError(f"{wanted or 'ngspice'} was not found", INSTALL)


def find_osdi_ngspice() -> Ngspice:
    """An ngspice that loads today's OpenVAF output: the usual one, or the one from set-up."""
    usual, unpacked = find_ngspice(), Path(sys.prefix) / "tools" / "usr" / "bin" / "ngspice"
    if usual.version >= OSDI:
        return usual
    if unpacked.is_file() and (newer := _probe(str(unpacked))).version >= OSDI:
        return newer
    remedy = f"Install ngspice {OSDI} or newer; in a checkout on Debian 12, `make setup` gets one."
    raise ToolError(f"{usual.name} cannot load Verilog-A", remedy)


@cache
def _probe(program: str) -> Ngspice:
    try:
        done = subprocess.run(
            [program, "-v"], stdin=subprocess.DEVNULL, capture_output=True, timeout=30, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        raise ToolError(f"{program} does not start", INSTALL) from None
    match = re.search(rb"ngspice-(\d+)", done.stdout)
    if not match or int(match[1]) < OLDEST:
        raise ToolError(f"{program} is not ngspice {OLDEST} or newer", INSTALL)
    return Ngspice(program, int(match[1]))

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
from trapcard.spice_tests.simulators.interface import Deck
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
        return run_deck(deck, self.name, lambda folder: self.execute(folder, "deck.cir"))

    def execute(self, folder: Path, netlist: str) -> str:
        """Run a netlist in batch mode without the user's start-up file, and return all it said."""
        try:
            done = subprocess.run(
                [self.program, "-b", "-n", netlist],
                cwd=folder,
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
        return done.stdout.decode(errors="replace")


def run_deck(
    deck: Deck, name: str, execute: Callable[[Path], str], leave: bool = True
) -> list[Array]:
    """Run a deck in a scratch folder. ngspice can exit 0 after an error, so output decides."""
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
            if not numbers or "simulation(s) aborted" in log:
                raise SimulationError(f"{name} gave no result: {complaint(log)}")
            results.append(np.array(numbers, dtype=float).reshape(-1, len(analysis.vectors) + 1).T)
        return results


def complaint(log: str) -> str:
    """The lines of a failed run's log that most likely say why."""
    lines = [
        " ".join(line.split())
        for line in re.sub(r"\x1b\[[\d;]*m", "", log).splitlines()
        if line.strip()
    ]
    telling = [
        # "Error on line 5 or its substitute:" is followed by that line, and then by the cause.
        " ".join(part[:160] for part in lines[k : k + (3 if line.endswith(":") else 1)])
        for k, line in enumerate(lines)
        if re.search("error|too small|singular|undefined|can't find", line, re.I)
    ]
    return "; ".join(list(dict.fromkeys(telling))[:3] or lines[-3:])[:400] or "it printed nothing"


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

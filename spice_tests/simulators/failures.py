"""How a run of ngspice is judged: by its exit status and by its output.

Neither is enough. It can exit 0 after an analysis was aborted, and crash after it printed results.
"""

import re
import signal

from trapcard.common.errors import SimulationError

_ABORTED = re.compile(
    r"simulation\(s\) aborted|interrupted due to|timestep too small|fatal error|cannot recover"
    r"|circuit not parsed|aren't any circuits loaded|no circuit loaded",
    re.IGNORECASE,
)
#: Batch mode says this and exits 1 if no dot statement asks for output, though control commands
#: may have done all the work.
_NOTHING_TO_PRINT = "no simulations run"
#: Windows has no signals. It gives a crashed program a status from here on.
_WINDOWS_CRASH = 0xC0000000
_AFTER_A_CRASH = "Run `trapcard doctor`, which tells a broken installation from a bad netlist."


def aborted(log: str) -> bool:
    """Whether a circuit failed to load, or an analysis stopped before its end."""
    return bool(_ABORTED.search(log))


def check_crash(name: str, status: int) -> None:
    """Raise if an exit status, as `subprocess` gives it, says that the program died."""
    if status >= _WINDOWS_CRASH:
        raise SimulationError(f"{name} crashed with exception {status:#X}", _AFTER_A_CRASH)
    # A shell script around the program reports a signal as 128 plus its number.
    number = -status if status < 0 else status - 128
    if number in set(signal.Signals):
        death = f"{signal.Signals(number).name} ({str(signal.strsignal(number)).lower()})"
        raise SimulationError(f"{name} died of signal {death}", _AFTER_A_CRASH)


def check_status(name: str, status: int, log: str) -> None:
    """Raise unless the program ended as it does after a good run."""
    check_crash(name, status)
    if status and not (status == 1 and _NOTHING_TO_PRINT in log):
        raise SimulationError(f"{name} exited with status {status}: {complaint(log)}")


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

"""What works on this machine, found by trying it."""

import platform
from dataclasses import dataclass

import numpy as np

from trapcard.common.errors import TrapcardError
from trapcard.spice_tests.ngspice import INSTALL, find_ngspice
from trapcard.spice_tests.simulator import Analysis, Deck, Simulator

_FLICKER = """* a unit 1/f source
.model rflick r kf=1 af=2 ef=1
Iin 0 out dc 1 ac 1
R1 out 0 1 rflick"""


@dataclass(frozen=True)
class Finding:
    """One capability. Without a `required` one, `run` cannot work."""

    name: str
    available: bool
    required: bool
    detail: str


def _flicker_works(simulator: Simulator) -> bool:
    analysis = Analysis(["noise v(out) Iin dec 1 1 100", "setplot previous"], ["onoise_spectrum"])
    f, amplitude = simulator.run(Deck(_FLICKER, [analysis]))[0]
    return bool(np.allclose(amplitude**2 * f, 1, rtol=1e-3))


def diagnose() -> list[Finding]:
    """Try the simulator and the optional parts."""
    findings = [
        Finding("Python", True, True, f"{platform.python_version()} on {platform.system()}")
    ]
    try:
        ngspice = find_ngspice()
        works = _flicker_works(ngspice)
    except TrapcardError as error:
        return [*findings, Finding("ngspice", False, True, str(error))]
    detail = f"{ngspice.name} at {ngspice.program}"
    detail += " runs DC and noise analyses" if works else f" gives wrong flicker noise. {INSTALL}"
    return [*findings, Finding("ngspice", works, True, detail)]

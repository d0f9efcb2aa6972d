"""What works on this machine, found by trying it."""

import platform
from dataclasses import dataclass

import numpy as np

from trapcard.batch.cluster import dask
from trapcard.common.errors import SimulationError, TrapcardError
from trapcard.spice_tests.simulators.interface import Analysis, Deck, Simulator
from trapcard.spice_tests.simulators.ngspice import (
    INSTALL,
    Ngspice,
    find_ngspice,
    find_osdi_ngspice,
)
from trapcard.spice_tests.simulators.openvaf import compile_veriloga
from trapcard.spice_tests.simulators.pyspice import PySpiceEngine

_FLICKER = """* a unit 1/f source
.model rflick r kf=1 af=2 ef=1
Iin 0 out dc 1 ac 1
R1 out 0 1 rflick"""
#: Enough to crash an ngspice that has loaded the code models of another version.
_RESIZED = """* a circuit that is resized, and so loaded twice
.param r=1
Iin 0 out 1
R1 out 0 {r}"""
_OWN_CODE_MODELS = (
    "It may load the code models of another ngspice: unset SPICE_SCRIPTS and SPICE_LIB_DIR, or set "
    "SPICE_SCRIPTS to the folder of this one's own spinit. Otherwise reinstall it."
)
_RESISTOR = """`include "disciplines.vams"
module unit(a, b);
    inout a, b;
    electrical a, b;
    analog I(a, b) <+ V(a, b);
endmodule
"""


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


def _try_reloading(ngspice: Ngspice) -> None:
    analysis = Analysis(["alterparam r=2", "reset", "tran 1 2"], ["v(out)"])
    try:
        ngspice.run(Deck(_RESIZED, [analysis]))
    except SimulationError as error:
        raise SimulationError(error.cause, _OWN_CODE_MODELS, ngspice.program) from None


def _try_veriloga() -> str:
    ngspice, library = find_osdi_ngspice(), compile_veriloga(_RESISTOR)[0]
    _try_reloading(ngspice)
    circuit = "* a compiled resistor\n.model one unit\nI1 0 a 1\nN1 a 0 one"
    ngspice.run(Deck(circuit, [Analysis(["op"], ["v(a)"])], {"unit.osdi": library}))
    return f"OpenVAF compiles, and {ngspice.name} at {ngspice.program} loads its output"


def _try_pyspice() -> str:
    engine = PySpiceEngine()
    if not _flicker_works(engine):
        raise SimulationError(f"{engine.name} gives wrong flicker noise", INSTALL)
    return f"{engine.name} runs"


def _try_dask() -> str:
    return f"Dask {dask().__version__} is installed, for --scheduler"


def diagnose() -> list[Finding]:
    """Try the simulator and the optional parts."""
    findings = [
        Finding("Python", True, True, f"{platform.python_version()} on {platform.system()}")
    ]
    try:
        ngspice = find_ngspice()
        _try_reloading(ngspice)
        works = _flicker_works(ngspice)
    except TrapcardError as error:
        return [*findings, Finding("ngspice", False, True, str(error))]
    detail = f"{ngspice.name} at {ngspice.program}"
    detail += " runs DC and noise analyses" if works else f" gives wrong flicker noise. {INSTALL}"
    findings.append(Finding("ngspice", works, True, detail))
    extras = {"Verilog-A": _try_veriloga, "PySpice": _try_pyspice, "Cluster": _try_dask}
    for name, attempt in extras.items():
        try:
            findings.append(Finding(name, True, False, attempt()))
        except TrapcardError as error:
            findings.append(Finding(name, False, False, str(error)))
    return findings

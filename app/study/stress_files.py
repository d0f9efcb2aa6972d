"""What a `[[recovery]]`, `[[stress]]` or `[[rtn]]` section says of its traces."""

from dataclasses import dataclass
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.measurements.campaign import Condition
from trapcard.measurements.transfer import transfer_curve_in
from trapcard.measurements.types import Curve
from trapcard.physics.constants import JUNCTION_ON, LINEAR_VD
from trapcard.physics.scaling import Site
from trapcard.study.files import StudyFiles, files_of, named_file
from trapcard.study.schema import GateStress, RecoverySection, Study, TraceSection


@dataclass(frozen=True)
class TraceFiles:
    """A section's traces. They can be many and long, so each is read by the job that analyses it.

    `transfer` is the fresh Id-Vg curve, if the section names one.
    """

    section: TraceSection
    condition: Condition
    paths: tuple[Path, ...]
    transfer: Curve | None

    @property
    def is_stressed(self) -> bool:
        """Whether the traces were taken during or after a stress."""
        return isinstance(self.section, GateStress)


def stress_condition(study: Study, section: GateStress, site: Site) -> Condition:
    """The section's biases, from the source and with n-type signs."""
    source = section.vs or 0.0
    # A pMOS's voltages may be signed or magnitudes; its stress tells which.
    sign = -1 if section.stress_vg < source else 1
    stress_vg = sign * (section.stress_vg - source)
    vg = stress_vg if section.vg is None else sign * (section.vg - source)
    if study.polarity == "p" and not source:
        vg = abs(vg)
    stress_time = section.stress_time if isinstance(section, RecoverySection) else None
    if section.relax_vg is not None:
        relax_vg = sign * (section.relax_vg - source)
    else:
        relax_vg = vg if stress_time else 0.0
    if stress_vg <= relax_vg:
        remedy = "If the gate rested at another voltage than `vg`, give `relax_vg`."
        raise InputError("stress_vg is not beyond the resting voltage", remedy, study.path)
    period = 1 / section.frequency if section.frequency else section.period or 0.0
    return Condition(
        site=site,
        vg=vg,
        vd=0.0 if section.vd is None else abs(section.vd - source),
        stress_vg=stress_vg,
        stress_time=stress_time,
        relax_vg=relax_vg + 0.0,  # turns -0.0 into 0.0
        duty=section.duty,
        period=period if section.duty < 1 else 0.0,
    )


def _unstressed_condition(study: Study, section: TraceSection, site: Site) -> Condition:
    """A gate that stays at the voltage at which it is read."""
    source = section.vs or 0.0
    vg = (section.vg or 0.0) - source
    vg = abs(vg) if study.polarity == "p" else vg
    return Condition(
        site, vg, abs(section.vd - source), stress_vg=vg, stress_time=None, relax_vg=vg
    )


def drain_and_body(
    path: Path, source: float, vg: float, vd: float | None, vb: float | None
) -> tuple[float, float]:
    """The drain bias and the reverse body bias [V] of a stress, from its terminals' voltages.

    A drain bias in the linear region heats no carriers, and counts as none.
    """
    gate, drain, body = (0.0 if v is None else v - source for v in (vg, vd, vb))
    drain = drain if abs(drain) > LINEAR_VD else 0.0
    if drain and gate * drain <= 0:
        raise InputError(
            "its gate is off under the drain's stress, and the model has no law for that",
            "If the gate was on, give `stress_vg` and `stress_vd` the same sign.",
            path,
        )
    reverse = body if gate < 0 else -body
    if drain and reverse < -JUNCTION_ON:
        raise InputError(
            f"stress_vb = {vb:g} V would turn the source's junction on",
            "A reverse body bias has the other sign than `stress_vg`.",
            path,
        )
    return abs(drain), reverse + 0.0  # turns -0.0 into 0.0


def _transfer(study: Study, section: TraceSection, vd: float, files: StudyFiles) -> Curve | None:
    if section.gm or not section.transfer:
        return None
    path = named_file(study, section.transfer)
    hints = study.hints_for(section).for_transfer(section.transfer_columns)
    curve = transfer_curve_in(files.tables(path), hints, vd)
    files.mark_used(path)
    return curve


def find_trace_files(
    study: Study, section: TraceSection, site: Site, files: StudyFiles
) -> TraceFiles:
    """A section's condition, files and transfer curve."""
    if isinstance(section, GateStress):
        condition = stress_condition(study, section, site)
    else:
        condition = _unstressed_condition(study, section, site)
    transfer = _transfer(study, section, condition.vd, files)
    return TraceFiles(section, condition, tuple(files_of(study, section)), transfer)

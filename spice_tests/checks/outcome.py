"""The outcome of a round trip, as saved in ``roundtrip.json``."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal, TypeAlias

from scipy.special import ndtri, stdtrit

from trapcard.common.caveat import Topic
from trapcard.common.errors import SimulationError
from trapcard.spice_tests.benches import Bench

Kind: TypeAlias = Topic

#: The chance that one test of a bias fails a true model. A run has some thirty such tests that are
#: not ruled by their floors, so a true card fails one of them in about 3% of runs.
FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Check:
    """One comparison of a model's output in the simulator with the measurements.

    Attributes
    ----------
    name : what was compared, and on which device
    model : "spice", "verilog-a", "native", "overlay" or "bsim4"
    error, tolerance : relative rms values; None if nothing was simulated
    group : names the checks that are alike, such as "linear" for every device's linear curve
    reason : why it failed or was skipped
    """

    name: str
    model: str
    kind: Kind
    simulator: str
    error: float | None
    tolerance: float | None
    status: Literal["passed", "failed", "skipped"]
    group: str
    reason: str | None = None


@dataclass(frozen=True)
class Comparison:
    """How far a simulation lies from a measurement, how far it may, and where it lies furthest.

    `label` tells it from others of its group that are judged with it.
    """

    group: str
    error: float
    tolerance: float
    worst: str | None = None
    label: str | None = None


def bias_test(
    group: str, bias: float, stderr: float, floor: float, words: str, dof: float = math.inf
) -> Comparison:
    """Whether a systematic error is larger than both chance and the model's allowance explain.

    Parameters
    ----------
    bias : simulated less measured, of some mean or slope, as a share
    stderr : its standard error
    floor : the error that is allowed the model however exact the data are
    words : what a failure means, such as "the noise is 12% too high"
    dof : the degrees of freedom from which `stderr` was estimated
    """
    level = 1 - FALSE_ALARM / 2
    sigmas = float(ndtri(level) if math.isinf(dof) else stdtrit(max(dof, 1), level))
    return Comparison(group, abs(bias), math.hypot(floor, sigmas * stderr), words)


def judge(
    bench: Bench, kind: Kind, label: str, compare: Callable[[], Sequence[Comparison]]
) -> list[Check]:
    """Run comparisons. A simulation that breaks is a failed check, not the end of the run."""
    blank = Check(label, bench.model.kind, kind, bench.simulator.name, None, None, "failed", kind)
    try:
        comparisons = compare()
    except SimulationError as error:
        return [replace(blank, name=f"{kind} {label}", reason=str(error))]
    return [
        replace(
            blank,
            name=" ".join(filter(None, (c.group, c.label, label))),
            group=c.group,
            error=c.error,
            tolerance=c.tolerance,
            status="passed" if c.error <= c.tolerance else "failed",
            reason=None if c.error <= c.tolerance else c.worst,
        )
        for c in comparisons
    ]


#: Some checks, to be run beside others.
Job: TypeAlias = Callable[[], list[Check]]


def settled(checks: list[Check]) -> Job:
    """A job whose outcome is known without simulating."""
    return lambda: checks


def skipped(model: str, kind: Kind, label: str, reason: str) -> Check:
    """A check that could not be run."""
    return Check(
        f"{kind} {label}".strip(), model, kind, "none", None, None, "skipped", kind, reason
    )


def checks_json(checks: Sequence[Check]) -> str:
    """The text of ``roundtrip.json``."""
    return json.dumps({"checks": [asdict(check) for check in checks]}, indent=2) + "\n"

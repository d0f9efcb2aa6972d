"""Records on a card which of its parts were checked, and which checks failed."""

import math
from collections import defaultdict
from collections.abc import Sequence

from trapcard.common.caveat import TOPIC_NAMES, Caveat, Topic
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import checksum
from trapcard.spice_tests.checks.outcome import Check

#: The models that can be wrong while the card is right.
_DERIVED_MODELS = ("verilog-a", "native", "overlay", "bsim4")
#: The most groups of checks that a caveat names, which keeps it to a few lines.
_MAX_GROUPS = 4


def with_failed_checks(card: Card, checks: Sequence[Check]) -> Card:
    """The card with a record of what was checked, and a caveat for each part that failed."""
    ran = [check for check in checks if check.status != "skipped"]
    checked = {check.kind: checksum(card, check.kind) for check in ran}
    failed = [
        _caveat(topic, model, failures, ran) for (topic, model), failures in _failures(ran).items()
    ]
    return card.model_copy(update={"caveats": [*failed, *card.caveats], "checked": checked})


def _failures(checks: Sequence[Check]) -> dict[tuple[Topic, str | None], list[Check]]:
    """The failed checks by topic, and by the model at fault. That is None for the card itself."""
    failed = [check for check in checks if check.status == "failed"]
    of_card = {(c.kind, c.name) for c in failed if c.model not in _DERIVED_MODELS}
    found = defaultdict[tuple[Topic, str | None], list[Check]](list)
    for check in failed:
        model = None if (check.kind, check.name) in of_card else check.model
        found[check.kind, model].append(check)
    return found


def _caveat(
    topic: Topic, model: str | None, failures: Sequence[Check], ran: Sequence[Check]
) -> Caveat:
    """One sentence: how many checks failed, of which groups, in which models, and the worst."""

    def is_counted(check: Check) -> bool:
        at_fault = check.model == model if model else check.model not in _DERIVED_MODELS
        return check.kind == topic and at_fault

    counted = sorted(filter(is_counted, failures), key=excess, reverse=True)
    groups = list(dict.fromkeys(check.group for check in counted))
    named = ", ".join(groups[:_MAX_GROUPS] + ["and others"] * (len(groups) > _MAX_GROUPS))
    models = ", ".join(dict.fromkeys(check.model for check in failures))
    text = (
        f"the {TOPIC_NAMES[topic]} check failed for {models} in {len(counted)} of "
        f"{sum(map(is_counted, ran))} comparisons ({named}). The worst is {described(counted[0])}"
    )
    return Caveat("failed check", topic, text, model)


def excess(check: Check) -> float:
    """The error over that allowed. A simulation that broke has neither, and is worse than any."""
    return check.error / check.tolerance if check.error and check.tolerance else math.inf


def described(check: Check) -> str:
    """A failed check in words: its name, its error and its reason."""
    text = check.name
    if check.error is not None and check.tolerance is not None:
        text += f", with an error of {check.error:.1%} where {check.tolerance:.1%} is allowed"
    return f"{text}: {check.reason}" if check.reason else text

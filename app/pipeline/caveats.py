"""Records on a card which of its checks failed."""

from collections.abc import Sequence

from trapcard.common.caveat import Caveat
from trapcard.modelcards.card import Card
from trapcard.spice_tests.checks.outcome import Check


def with_failed_checks(card: Card, checks: Sequence[Check]) -> Card:
    """The card with a caveat for each failed check."""
    failed = [
        Caveat("failed check", check.kind, f"the {check.model} model failed {check.name}")
        for check in checks
        if check.status == "failed"
    ]
    return card.model_copy(update={"caveats": [*card.caveats, *failed]})

"""The last stage: the files of a run, and what its caller gets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.common.files import write_text
from trapcard.common.notebook import Summarised
from trapcard.modelcards.card import Card
from trapcard.modelcards.storage import save_card
from trapcard.pipeline.run import Run
from trapcard.spice_tests.checks.outcome import Check, checks_json
from trapcard.tracefiles.tables import defect_tables, table_paths

CARD, CHECKS, DEFECTS = "card.json", "roundtrip.json", "defects.csv"


@dataclass(frozen=True)
class Result(Summarised):
    """A card, how it fared in the simulator, and the files written.

    Attributes
    ----------
    checks : every `Check`, including those that were skipped
    warnings : all that deserves a look before the card is trusted
    """

    card: Card = field(repr=False)
    checks: tuple[Check, ...]
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "failed" for check in self.checks)


def write_checks(checks: Sequence[Check], folder: Path) -> Path:
    """Write ``roundtrip.json``."""
    write_text(folder / CHECKS, checks_json(checks))
    return folder / CHECKS


def write_run(run: Run, folder: Path) -> list[Path]:
    """Write the card, its models, its checks and the tables of defects."""
    save_card(run.card, folder / CARD)
    models = run.models.write(folder) if run.models else []
    checks = write_checks(run.round_trip.checks, folder)
    with defect_tables(folder / DEFECTS) as tables:
        for name, result in run.fits.campaign.recoveries:
            tables.add(name, result)
    return [folder / CARD, *models, checks, *table_paths(folder / DEFECTS)]

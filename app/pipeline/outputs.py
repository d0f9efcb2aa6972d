"""The last stage: the files of a run, and what its caller gets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.common.notebook import Summarised
from trapcard.common.output_folder import OutputFolder, output_folder
from trapcard.modelcards.card import Card
from trapcard.modelcards.models import CARD, is_model
from trapcard.modelcards.storage import save_card
from trapcard.pipeline.cycles import tracked_rows
from trapcard.pipeline.degradation_table import degradation_csv
from trapcard.pipeline.followed import followed_csv
from trapcard.pipeline.run import Run
from trapcard.spice_tests.checks.outcome import Check, checks_json
from trapcard.tracefiles.tables import defect_tables, defects_group, table_paths
from trapcard.tracefiles.tracked_table import tracked_csv, tracked_path

CHECKS, DEFECTS, DEGRADATION = "roundtrip.json", "defects.csv", "degradation.csv"
FOLLOWED = "defects.followed.csv"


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
    """Write ``roundtrip.json``, and leave the rest of the folder as it is."""
    with output_folder(folder, CHECKS) as output:
        path = output.add("checks", CHECKS, checks_json(checks), asked_for=True)
        output.commit()
    return path


def claim_folder(output: OutputFolder, study: Path, card: Card) -> None:
    """A run's inputs stay. All earlier models are stale, and so is a table of degradation."""
    output.protect([study, *(study.parent / file.path for file in card.inputs)])
    output.discard(is_model)
    output.discard(lambda _, group: group == "degradation")


def add_run(run: Run, output: OutputFolder) -> list[Path]:
    """Add the card, its models, its checks, and the tables of defects and of degradation.

    The card comes first, so a folder that has one is complete.
    """
    claim_folder(output, run.study.path, run.card)
    with output.writing(CARD) as card:
        save_card(run.card, output.reserve("card", CARD))
    models = run.models.add_to(output, "run") if run.models else []
    checks = output.add("checks", CHECKS, checks_json(run.round_trip.checks))
    with defect_tables(output, DEFECTS) as tables:
        for name, result in run.fits.campaign.recoveries:
            tables.add(name, result)
    files = [card, *models, checks, *table_paths(output.path / DEFECTS)]
    if cycled := run.fits.campaign.cycled:
        name = tracked_path(Path(DEFECTS)).name
        files.append(output.add(defects_group(DEFECTS), name, tracked_csv(tracked_rows(cycled))))
    if followed := run.fits.campaign.followed:
        table = followed_csv(followed, run.study.eot)
        files.append(output.add(defects_group(DEFECTS), FOLLOWED, table))
    if degraded := run.fits.campaign.degraded:
        files.append(output.add("degradation", DEGRADATION, degradation_csv(degraded)))
    return files

"""The main job and its stages: extract, render, check."""

from dataclasses import dataclass, field
from pathlib import Path

from trapcard.assembly import Fits, assemble_card
from trapcard.common.files import require_folder, write_text
from trapcard.extraction.dc.full_range import fit_dc
from trapcard.extraction.noise.model import fit_noise
from trapcard.extraction.options import FitOptions
from trapcard.loading import Measurements, load_measurements
from trapcard.modelcards.card import Card
from trapcard.modelcards.render import write_models
from trapcard.modelcards.storage import load_card, save_card
from trapcard.physics.parameters import GLOBAL
from trapcard.roundtrip import round_trip
from trapcard.spice_tests.checks import Check, checks_json
from trapcard.spice_tests.ngspice import find_ngspice
from trapcard.study import Study, load_study


@dataclass(frozen=True)
class Result:
    """A card, how it fared in the simulator, and the files written."""

    card: Card = field(repr=False)
    checks: tuple[Check, ...]
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "failed" for check in self.checks)


def _study(study: Study | Path | str) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def _card(card: Card | Path | str) -> Card:
    return card if isinstance(card, Card) else load_card(card)


def _fit(study: Study, data: Measurements) -> Fits:
    options = FitOptions(**study.fit.model_dump())
    dc = fit_dc(data.devices, study.rsd_w, options) if data.devices else None
    length = study.tunnel_length or GLOBAL["tunnel_length"].default
    noise = (
        fit_noise(data.noise, dc, study.eot, length, study.omega, options) if data.noise else None
    )
    return Fits(dc, noise)


def _save_checks(checks: list[Check], folder: Path) -> Path:
    path = folder / "roundtrip.json"
    write_text(path, checks_json(checks))
    return path


def extract(study: Study | Path | str) -> Card:
    """Fit a study's measurements. This writes nothing and needs no simulator."""
    study = _study(study)
    data = load_measurements(study)
    return assemble_card(study, data, _fit(study, data))


def render(card: Card | Path | str, output: Path | str) -> list[Path]:
    """Write a card's models into ``output/models``."""
    return write_models(_card(card), output)


def check(
    study: Study | Path | str, card: Card | Path | str, output: Path | str | None = None
) -> Result:
    """Simulate a card against a study's measurements; with `output`, save ``roundtrip.json``."""
    study, card = _study(study), _card(card)
    data = load_measurements(study)
    checks = round_trip(study, data, card, find_ngspice())
    files = [] if output is None else [_save_checks(checks, Path(output))]
    return Result(card, tuple(checks), tuple(files), data.warnings)


def run(study: Study | Path | str, output: Path | str) -> Result:
    """Extract, render and check, writing everything into `output`.

    Nothing is written until every stage has finished, so an error leaves earlier results whole.
    """
    study, folder = _study(study), Path(output)
    require_folder(folder)
    data = load_measurements(study)
    simulator = find_ngspice()
    card = assemble_card(study, data, _fit(study, data))
    checks = round_trip(study, data, card, simulator)
    save_card(card, folder / "card.json")
    models = write_models(card, folder) if card.devices else []
    files = (folder / "card.json", *models, _save_checks(checks, folder))
    return Result(card, tuple(checks), files, tuple(card.warnings))

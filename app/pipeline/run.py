"""The main job and its stages: extract, render, check."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from trapcard.batch.executors import executor_for
from trapcard.batch.journal import Batch, journal_for
from trapcard.common.errors import DataError
from trapcard.common.files import require_folder, write_text
from trapcard.common.notebook import Summarised
from trapcard.extraction.aging.model import fit_aging
from trapcard.extraction.aging.telegraph import fit_rtn
from trapcard.extraction.dc.full_range import fit_dc
from trapcard.extraction.noise.model import fit_noise
from trapcard.extraction.noise.screening import screen_spectra
from trapcard.extraction.options import FitOptions
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry, render_bsim4, render_overlay
from trapcard.modelcards.render import write_models
from trapcard.modelcards.storage import as_card, save_card
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.parameters import GLOBAL
from trapcard.pipeline.assembly import Fits, assemble_card
from trapcard.pipeline.campaign import Campaign, load_campaign
from trapcard.pipeline.roundtrip import Engine, engine_for, refined_bsim4, round_trip
from trapcard.spice_tests.benches import Simulated
from trapcard.spice_tests.checks.outcome import Check, checks_json
from trapcard.study.loading import Loader, Measurements
from trapcard.study.schema import Study, load_study
from trapcard.tracefiles.tables import defect_tables, table_paths


@dataclass(frozen=True)
class Result(Summarised):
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


def fit_fresh(study: Study) -> tuple[Loader, Measurements, Fits]:
    """Read and fit the sweeps and spectra."""
    loader = Loader(study)
    data, options = loader.measurements(), FitOptions(**study.fit.model_dump())
    dc = fit_dc(data.devices, study.rsd_w, options) if data.devices else None
    length = study.tunnel_length or GLOBAL["tunnel_length"].default
    if not data.noise:
        return loader, data, Fits(dc, None)
    noise = fit_noise(data.noise, dc, study.eot, length, study.omega, options, study.polarity)
    return loader, data, Fits(dc, noise)


def _extract(study: Study, batch: Batch) -> tuple[Measurements, Campaign, Fits, Card]:
    loader, data, fits = fit_fresh(study)
    fresh = assemble_card(loader, data, fits)
    campaign = load_campaign(loader, data.devices, fresh, batch)
    if groups := campaign.groups:
        try:
            aging = fit_aging(groups, study.eot)
            fits = replace(fits, groups=groups, aging=aging, rtn=fit_rtn(groups, aging.law.area))
        except DataError as error:
            loader.warnings.append(f"no aging model: {error}")
    card = assemble_card(loader, data, fits) if campaign.files or groups else fresh
    return data, campaign, fits, card


def _save_checks(checks: Sequence[Check], folder: Path) -> Path:
    path = folder / "roundtrip.json"
    write_text(path, checks_json(checks))
    return path


def extract(
    study: Study | Path | str, *, jobs: int | None = None, scheduler: str | None = None
) -> Card:
    """Fit a study's measurements. This writes nothing and needs no simulator."""
    with executor_for(jobs, scheduler) as executor:
        return _extract(_study(study), Batch(executor))[3]


def _write_models(card: Card, folder: Path | str, foundry: Foundry | None) -> list[Path]:
    more = {"_overlay.lib": render_overlay(card, foundry)} if foundry else {}
    if foundry and foundry.is_bsim4 and card.bsim4:
        more["_bsim4.lib"] = render_bsim4(card, foundry, card.bsim4)
    return write_models(card, folder, more)


def render(
    card: Card | Path | str, output: Path | str, *, study: Study | Path | str | None = None
) -> list[Path]:
    """Write a card's models into ``output/models``; with a `study`, its foundry's too."""
    return _write_models(as_card(card), output, Loader(_study(study)).foundry() if study else None)


def check(
    study: Study | Path | str,
    card: Card | Path | str,
    output: Path | str | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    engine: Engine = "ngspice",
    show_progress: bool = False,
) -> Result:
    """Simulate a card against a study's measurements; with `output`, save ``roundtrip.json``."""
    study, card = _study(study), as_card(card)
    simulator, loader = engine_for(engine), Loader(study)
    data = loader.measurements()
    with executor_for(jobs, scheduler) as executor:
        campaign = load_campaign(loader, data.devices, card, Batch(executor, None, show_progress))
    transistors = card.transistors() if card.devices else None
    noise = screen_spectra(
        data.noise, transistors, oxide_capacitance(study.eot), study.fit.frequency
    )
    loader.warnings += noise.exclusions
    checks = round_trip(
        study, data, noise.levels, campaign.groups, card, loader.foundry(), simulator
    )
    files = [] if output is None else [_save_checks(checks, Path(output))]
    return Result(card, tuple(checks), tuple(files), tuple(dict.fromkeys(loader.warnings)))


def run(
    study: Study | Path | str,
    output: Path | str,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    engine: Engine = "ngspice",
    show_progress: bool = False,
) -> Result:
    """Extract, render, check and report, writing everything into `output`.

    No result is replaced until every stage has finished, so an error leaves earlier ones whole.
    After an interrupt, the traces that were already analysed are not analysed again.
    """
    from trapcard.report.model import run_report  # only this stage needs Matplotlib

    study, folder = _study(study), Path(output)
    require_folder(folder)
    simulator, defects = engine_for(engine), folder / "defects.csv"
    foundry = Loader(study).foundry()
    with journal_for(defects) if study.recovery else nullcontext() as journal:
        with executor_for(jobs, scheduler) as executor:
            data, campaign, fits, card = _extract(study, Batch(executor, journal, show_progress))
        levels = fits.noise.levels if fits.noise else ()
        card = refined_bsim4(levels, data, card, foundry, simulator)
        simulated = Simulated()
        checks = round_trip(
            study, data, levels, campaign.groups, card, foundry, simulator, simulated
        )
        report = run_report(study, card, checks, fits, campaign, simulated)
        save_card(card, folder / "card.json")
        files = [
            folder / "card.json",
            *(_write_models(card, folder, foundry) if card.devices else []),
        ]
        files.append(_save_checks(checks, folder))
        with defect_tables(defects) as tables:
            for name, result in campaign.files:
                tables.add(name, result)
        files += [*table_paths(defects), report.write(folder)]
    return Result(card, tuple(checks), tuple(files), tuple(card.warnings))

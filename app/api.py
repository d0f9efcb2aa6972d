"""The public functions that join several layers: a pipeline with its report, say.

Each imports its layers when it is called, so that `age` does not wait for the fitting libraries,
nor `extract` for Matplotlib.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from trapcard.batch.journal import journal_for
from trapcard.batch.workers import Workers
from trapcard.common.errors import DataError
from trapcard.common.files import require_folder
from trapcard.common.output_folder import OutputFolder, output_folder
from trapcard.common.switch import repair

if TYPE_CHECKING:
    from trapcard.extraction.noise.diagnosis import Diagnosis
    from trapcard.extraction.traces.analysis import Method
    from trapcard.lifetime.circuits.shifts import ShiftBy
    from trapcard.lifetime.limits import Limits
    from trapcard.lifetime.results import CircuitForecast
    from trapcard.measurements.hints import Hints
    from trapcard.modelcards.card import Card
    from trapcard.modelcards.caveats import ModelFiles
    from trapcard.pipeline.outputs import Result
    from trapcard.pipeline.roundtrip import Engine
    from trapcard.pipeline.run import Run
    from trapcard.report.document import Report
    from trapcard.study.schema import Study
    from trapcard.tools.traces import TraceReport


def run(
    study: Study | Path | str,
    output: Path | str,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    engine: Engine = "ngspice",
    show_progress: bool = False,
) -> Result:
    """Extract a card, render its models, check them and report, all into one folder.

    A run that fails leaves the last one's files whole. One that succeeds removes those that it does
    not write again, and none of the user's.
    After an interrupt, the traces that were already analysed are not analysed again. A study that
    has not changed since an earlier run gets that run's files from a cache: see docs/guide.md.

    Parameters
    ----------
    study : a study, its file, or the folder of its ``study.toml``
    output : the folder for ``card.json``, ``models/``, ``roundtrip.json``, the tables of defects
        and ``report.html``
    jobs : local processes for the traces; by default all cores, once the work is worth it
    scheduler : the address of a Dask scheduler, whose workers take the traces instead
    engine : ``"ngspice"`` runs the program, and ``"pyspice"`` its shared library
    show_progress : show on standard error how many traces are done

    Returns
    -------
    The card and its checks. A failed check is no error: look at `Result.passed`.

    Examples
    --------
    >>> study = trapcard.write_synthetic_study("lab", devices=0)
    >>> result = trapcard.run(study, "out")
    >>> result.passed, result.files[0].name
    (True, 'card.json')
    """
    from trapcard.pipeline.outputs import DEFECTS, Result, add_run
    from trapcard.pipeline.reuse import RunCache
    from trapcard.pipeline.roundtrip import engine_for
    from trapcard.pipeline.run import run_study
    from trapcard.report.model import run_report
    from trapcard.study.loading import load_foundry, load_measurements
    from trapcard.study.schema import as_study
    from trapcard.tracefiles.tables import defects_group

    study, folder = as_study(study), Path(output)
    require_folder(folder)
    simulator, workers = engine_for(engine), Workers(jobs, scheduler, show_progress)
    repair(folder)
    # A run takes turns with whatever else writes its table of defects, as they share a journal.
    subject = defects_group(DEFECTS)

    foundry, measurements = load_foundry(study), load_measurements(study)
    cache = RunCache(measurements, foundry, simulator)

    def add(done: Run, report: Report, results: OutputFolder) -> Result:
        files = (*add_run(done, results), report.add_to(results))
        result = Result(done.card, done.round_trip.checks, files, tuple(done.card.warnings))
        cache.write(result, results)
        return result

    def write(add_files: Callable[[OutputFolder], Result]) -> Result:
        with output_folder(folder, subject) as results:
            result = add_files(results)
            results.commit()
            with suppress(OSError):
                (folder / f"{DEFECTS}.resume").unlink()  # that of an earlier, interrupted run
        return result

    if earlier := cache.read():
        return write(partial(earlier.add_to, study=study.path))

    if study.recovery or study.rtn:
        with output_folder(folder, subject) as results, journal_for(folder / DEFECTS) as journal:
            done = run_study(measurements, foundry, simulator, workers, journal)
            result = add(done, run_report(done), results)
            results.commit()
            return result

    # Without traces there is no journal to keep, so the folder is not touched before the end.
    done = run_study(measurements, foundry, simulator, workers, None)
    return write(partial(add, done, run_report(done)))


def extract(
    study: Study | Path | str, *, jobs: int | None = None, scheduler: str | None = None
) -> Card:
    """Fit a study's measurements. This writes nothing and needs no simulator.

    Parameters
    ----------
    study : a study, its file, or the folder of its ``study.toml``
    jobs, scheduler : where traces are analysed, as for `run`

    Returns
    -------
    The card. Unlike that of `run`, it is unchecked, and has no BSIM4 noise parameters.

    Examples
    --------
    >>> card = trapcard.extract(trapcard.write_synthetic_study("lab", devices=0))
    >>> nt = card.parameters["nt"]
    >>> f"{nt.value:.0e} {nt.unit}, {nt.origin}"
    '3e+16 cm^-3 eV^-1, fitted'
    """
    from trapcard.pipeline.run import extract_card
    from trapcard.study.schema import as_study

    return extract_card(as_study(study), Workers(jobs, scheduler))


def render(
    card: Card | Path | str, output: Path | str, *, study: Study | Path | str | None = None
) -> ModelFiles:
    """Write a card's SPICE and Verilog-A models.

    Parameters
    ----------
    card : a card, or its file
    output : the folder in which ``models/`` is made. It may hold models with other names.
    study : one with a ``[foundry]`` table, to put the card on the foundry's transistor too

    Returns
    -------
    A list of the files written, the SPICE library first. Its `caveats` and `warnings` repeat those
    caveats of the card that bear on the models.

    Examples
    --------
    >>> [path.name for path in trapcard.render("out/demo/card.json", "out")]
    ['demo_n.lib', 'demo_n.va', 'demo_n_va.lib']
    """
    from trapcard.modelcards.caveats import with_caveats
    from trapcard.modelcards.models import render_models
    from trapcard.modelcards.storage import as_card
    from trapcard.study.loading import load_foundry
    from trapcard.study.schema import as_study

    card = as_card(card)
    foundry = load_foundry(as_study(study)) if study else None
    return with_caveats(render_models(card, foundry).write(output), card)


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
    """Simulate a card against a study's measurements, which need not be those it came from.

    Parameters
    ----------
    study : a study, its file, or the folder of its ``study.toml``
    card : a card, or its file
    output : a folder for ``roundtrip.json``; without one, nothing is written
    jobs, scheduler, engine, show_progress : as for `run`

    Returns
    -------
    The card as it was given, with its checks and the warnings of the study's files.

    Examples
    --------
    The demo's card against new measurements of the same transistor:

    >>> study = trapcard.write_synthetic_study("lab", seed=1, devices=0)
    >>> trapcard.check(study, "out/demo/card.json").passed
    True
    """
    from trapcard.modelcards.storage import as_card
    from trapcard.pipeline.outputs import Result, write_checks
    from trapcard.pipeline.roundtrip import engine_for
    from trapcard.pipeline.run import verify_card
    from trapcard.study.schema import as_study

    study, card = as_study(study), as_card(card)
    found = verify_card(card, study, engine_for(engine), Workers(jobs, scheduler, show_progress))
    files = () if output is None else (write_checks(found.checks, Path(output)),)
    return Result(card, found.checks, files, found.warnings)


def age(
    netlist: Path | str,
    cards: Mapping[str, Card | Path | str],
    time: float | str | Sequence[float | str],
    output: Path | str | None = None,
    *,
    samples: int = 200,
    seed: int = 0,
    limits: Limits | None = None,
    temperature: float | str | None = None,
    mission: Path | str | None = None,
    settle: float | str = 0.0,
    rtn: bool = False,
    updates: int = 2,
    rank: int | None = None,
    timeout: float | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    show_progress: bool = False,
    stress_from: int | None = None,
    measures: str | Sequence[str] = (),
    shift_by: ShiftBy | None = None,
) -> CircuitForecast:
    """Forecast every measure of an ngspice netlist at one age or several.

    Parameters
    ----------
    netlist : an ngspice netlist with its own models, and ``.meas`` lines for what to forecast
    cards : a card for each model or subcircuit whose transistors age, by its name in the netlist
    time : the age [s], or several; text such as ``"10y"`` carries its unit
    output : a folder for the report, the tables and the aged netlists. With one, an interrupted
        call resumes.
    samples : chips to draw, each with its own defects; 0 gives only the mean circuit
    seed : picks the chips. A chip is the same however many others are drawn.
    limits : ``(low, high)`` by measure, for the yield. An end is None, a value, or a change from
        fresh such as ``"-5%"``.
    temperature : that of the stress [K], if it is not the netlist's. Measures keep the netlist's.
    mission : a file of phases of use, as docs/age.md describes
    settle : the start of the transient that does not count as stress [s]
    rtn : add each sample's RTN traps
    updates : how often per decade of age the stress is simulated again; 0 keeps the fresh one
    rank : the most transistors to rank, at one run each; by default 32, or a tenth of `samples`
    timeout : for one run of ngspice [s]; by default a sample may take 50 times the fresh run
    jobs, scheduler : the number of local processes, or the address of a Dask scheduler
    show_progress : show on standard error how many samples are done
    stress_from : if the netlist's script runs several transients, the number of the one that gives
        the stress and the sizes; by default the hottest. Without a transient, any analysis counts.
    measures : further ones, each as it would follow ``.meas``: ``"tran peak max v(out)"``
    shift_by : how a shift reaches a transistor: by a ``"source"`` in its gate, by that source's
        ``"norton"`` equivalent, or by its model's ``"parameter"``. By default it is the first,
        unless that changes the fresh circuit.

    Returns
    -------
    Each measure's fresh value, mean, spread and yield at each age, and the transistors that
    cause most of its change.

    Examples
    --------
    >>> cards = {"nch": "examples/aging/nmos.json", "pch": "examples/aging/pmos.json"}
    >>> aged = trapcard.age("examples/aging/ring.cir", cards, "10y", samples=0, rank=0)
    >>> freq = aged.measures["freq"]
    >>> f"{freq.nominal / freq.fresh - 1:.0%}"
    '-4%'
    """
    from trapcard.lifetime.arguments import make_request, make_setup
    from trapcard.lifetime.output import SUMMARY, add_forecast, refuse_overwriting
    from trapcard.lifetime.simulation import simulate
    from trapcard.report.circuit import circuit_report
    from trapcard.report.document import REPORT

    request = make_request(
        time, samples=samples, seed=seed, limits=limits, updates=updates, rank=rank, rtn=rtn
    )
    folder = None if output is None else Path(output)
    if folder:
        require_folder(folder)
    setup = make_setup(
        netlist,
        cards,
        temperature=temperature,
        mission=mission,
        settle=settle,
        timeout=timeout,
        stress_from=stress_from,
        measures=measures,
        shift_by=shift_by,
        rtn=rtn,
    )
    workers = Workers(jobs, scheduler, show_progress)
    if not folder:
        with workers.start() as batch:
            return simulate(setup, request, batch)
    refuse_overwriting(setup, request.ages, folder, REPORT)
    with output_folder(folder, SUMMARY) as results, journal_for(folder / SUMMARY) as journal:
        with workers.start(journal) as batch:
            forecast = simulate(setup, request, batch)
        report = circuit_report(forecast, setup.cards)
        files = (*add_forecast(setup, forecast, results), report.add_to(results))
        results.commit()
    return replace(forecast, files=files)


def analyse_traces(
    files: Iterable[Path | str],
    output: Path | str,
    *,
    gm: float | None = None,
    transfer: Path | str | None = None,
    hints: Hints | None = None,
    method: Method = "markov",
    bins: int = 100,
    jobs: int | None = None,
    scheduler: str | None = None,
    plot: bool = False,
    show_progress: bool = False,
    transfer_columns: Mapping[str, str] | None = None,
    stressed: bool = True,
    cycles: bool = False,
) -> TraceReport:
    """Write the defects of trace files to a CSV file, and a row per trace beside it.

    Files that fail are listed; it is an error only if all do. After an interrupt, the same call
    goes on where it stopped.

    Parameters
    ----------
    files : current against time, in any format that `inspect_file` reads
    output : the CSV file of defects; ``NAME.traces.csv`` is written beside it
    gm : a constant transconductance [S], which turns steps of current into eta
    transfer : in place of `gm`, the file of the fresh Id-Vg curve
    hints : what the files leave unsaid; its `vd` picks the transfer curve
    method, bins : as for `find_defects`
    jobs, scheduler : the number of local processes, or the address of a Dask scheduler
    plot : also draw each trace, into the folder ``NAME-plots``
    show_progress : show on standard error how many files are done
    transfer_columns : as the `columns` of `hints`, for the file `transfer`
    stressed : whether a stress came before each record; if not, there is no BTI
    cycles : the traces are recoveries of one device after like stresses; ``NAME.tracked.csv`` then
        has a row for each defect that repeats

    Returns
    -------
    The numbers of traces, BTI defects and RTN traps, and the files that failed.

    Examples
    --------
    >>> data = trapcard.write_synthetic_study("lab", devices=2).parent / "synthetic"
    >>> report = trapcard.analyse_traces(data.glob("recovery_30s_*"), "defects.csv", gm=2e-5)
    >>> report.traces, report.failed
    (2, [])
    """
    from trapcard.common.errors import InputError
    from trapcard.measurements.hints import Hints
    from trapcard.tools import traces
    from trapcard.tracefiles.jobs import TraceJob

    if cycles and not stressed:
        raise InputError("records with no stress are no cycles", "Give --cycles or --no-stress.")
    output, hints = Path(output), hints or Hints()
    paths, curve_file = list(dict.fromkeys(map(Path, files))), Path(transfer) if transfer else None
    traces.refuse_overwriting([*paths, curve_file] if curve_file else paths, output)
    curve = traces.choose_transfer(
        gm, curve_file, hints.for_transfer(transfer_columns or {}), hints.vd
    )
    wanted = [TraceJob(path, curve, hints, method, bins, stressed=stressed) for path in paths]
    draw_map = None
    if plot:
        from trapcard.report.spectral_map import spectral_map_picture
        from trapcard.report.trace_chart import trace_picture

        wanted, draw_map = traces.with_pictures(wanted, output, trace_picture), spectral_map_picture
    workers = Workers(jobs, scheduler, show_progress)
    return traces.tabulate_defects(wanted, output, workers, cycles=cycles, draw_map=draw_map)


def analyse_origin(
    source: Path | str,
    temperature: float | None = None,
    *,
    w: float | None = None,
    l: float | None = None,
    eot: float | None = None,
    polarity: str = "n",
    hints: Hints | None = None,
) -> Diagnosis:
    """Name the origin of flicker noise, from a study or from a table of vg, vd, id, gm and kf.

    Parameters
    ----------
    source : a study's file or folder, or a table whose kf is Svg at 1 Hz [V^2/Hz]
    temperature : [K]. A table needs it; for a study it replaces the study's own.
    w, l, eot : a table's gate width, length and oxide [m], which give Nt or the Hooge parameter
    polarity : ``"n"`` or ``"p"``, for the subband spacing of a table's device
    hints : what a table leaves unsaid

    Returns
    -------
    The verdict, which may be "undecided", with each law's probability.

    Examples
    --------
    >>> study = trapcard.write_synthetic_study("lab", devices=0)
    >>> trapcard.analyse_origin(study).verdict.mechanism
    'correlated'
    """
    if not (Path(source).suffix.lower() == ".toml" or Path(source).is_dir()):
        from trapcard.tools.origin import diagnose_table

        return diagnose_table(
            source, temperature, w=w, l=l, eot=eot, polarity=polarity, hints=hints
        )

    from trapcard.pipeline.fitting import diagnose_study
    from trapcard.study.schema import load_study

    study = load_study(source)
    if temperature:
        study = study.model_copy(update={"temperature": temperature})
    if not (diagnosis := diagnose_study(study)):
        remedy = "Add [[noise]] and [[dc]] sections."
        raise DataError("has no flicker noise with Id and gm", remedy, source)
    return diagnosis

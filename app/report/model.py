"""The report of a run."""

from collections.abc import Iterator, Sequence
from functools import partial

from trapcard.common.table import Table
from trapcard.modelcards import header
from trapcard.modelcards.card import Card
from trapcard.pipeline.assembly import Fits
from trapcard.pipeline.campaign import Campaign
from trapcard.report import aging_charts, card_tables, dc_charts, noise_charts
from trapcard.report.chart import Chart
from trapcard.report.document import Front, Report, Source, build
from trapcard.report.size_charts import size_charts
from trapcard.report.trace_chart import trace_chart
from trapcard.spice_tests.benches import Simulated
from trapcard.spice_tests.checks.outcome import Check
from trapcard.study.schema import Study
from trapcard.tracefiles.jobs import decompositions

_EXAMPLE_TRACES, _READABLE = 3, 10


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _front(study: Study, card: Card, checks: Sequence[Check]) -> Front:
    failed, passed, skipped = (
        sum(check.status == status for check in checks)
        for status in ("failed", "passed", "skipped")
    )
    assumed = sum(parameter.origin == "assumed" for parameter in card.parameters.values())
    counts = {"skipped check": skipped, "assumed parameter": assumed, "warning": len(card.warnings)}
    reservations = ", ".join(_count(number, noun) for noun, number in counts.items() if number)
    holds = "Within the measured range, the model matches the data: "
    holds += f"{_count(passed, 'check')} passed."
    note = f" It comes with {reservations}." * bool(reservations)
    verdict = (
        f"Do not trust this model: {failed} of {_count(failed + passed, 'check')} failed."
        if failed
        else holds + note
        if passed
        else "This card is not verified: no check could run."
    )
    problems = card_tables.complaints(checks)
    worst = min(failed, 3)
    return Front(
        card.name,
        f"{card.polarity}MOS model from {study.path.name}, {_count(len(card.inputs), 'file')}",
        "bad" if failed else "good" if passed and not card.warnings else "doubtful",
        verdict,
        card.synthetic,
        [*problems[:worst], *card_tables.weightiest_first(card, card.warnings), *problems[worst:]],
        [card_tables.check_groups(checks)],
        [card_tables.parameters(card), card_tables.reference_device(card)],
        header.assumptions(card) if card.devices else [],
    )


def _traces(campaign: Campaign) -> Iterator[Chart]:
    """Traces that show much and stay readable. They are analysed again, for their samples."""
    scored = [
        (
            min(len(t.defects), _READABLE) + 3 * len({d.kind for d in t.defects}),
            -len(t.defects),
            n,
            k,
        )
        for n, (_, result) in enumerate(campaign.files)
        for k, t in enumerate(result.traces)
    ]
    scored.sort(reverse=True)
    places = dict.fromkeys(len(scored) * k // (_EXAMPLE_TRACES + 1) for k in range(_EXAMPLE_TRACES))
    for number, place in enumerate(places if scored else (), 1):
        *_, file, column = scored[place]
        job = campaign.jobs[file]
        for trace, signal, found in decompositions(job, column):
            yield trace_chart(trace, signal, found, job.unit, f"trace-{number}")


def run_report(
    study: Study,
    card: Card,
    checks: Sequence[Check],
    fits: Fits,
    campaign: Campaign,
    simulated: Simulated,
) -> Report:
    """Everything that a run found."""
    currents: list[Source] = []
    noise: list[Source] = []
    defects: list[Source] = [partial(_traces, campaign)]
    if dc := fits.dc:
        currents = [
            partial(dc_charts.current_charts, dc, simulated, study.fit.min_current),
            partial(dc_charts.y_function_charts, dc),
            lambda: [card_tables.devices(card), card_tables.channels(card)],
        ]
    if fits.noise:
        noise = [
            partial(noise_charts.spectrum_charts, fits.noise, simulated),
            *([partial(size_charts, fits.noise, dc, simulated)] if dc else []),
            lambda: [card_tables.noise_sizes(card), card_tables.left_out_spectra(card)],
            partial(noise_charts.method_charts, fits.noise),
            lambda: [card_tables.noise_methods(card)],
            partial(noise_charts.law_charts, fits.noise),
        ]
    if aging := fits.aging:
        defects += [
            partial(aging_charts.distribution_charts, card, fits.groups),
            partial(aging_charts.map_charts, card, fits.groups),
            partial(aging_charts.forecast_charts, card, fits.groups, aging.goodness.absolute),
        ]
    inputs = [[file.path, file.sha256] for file in card.inputs]
    ranges = [[line] for line in header.range_lines(card)]
    details = [
        Table(
            "ranges", "Measured ranges", ["range"], ranges, "Beyond these, the model extrapolates."
        ),
        card_tables.every_check(checks),
        card_tables.glossary(card),
        Table("inputs", "Input files", ["file", "SHA-256"], inputs),
    ]
    sections: dict[str, Sequence[Source]] = {
        "Current": currents,
        "Noise": noise,
        "Defects and aging": defects,
        "Details": [lambda: details],
    }
    footnote = "Residuals are the model less the measurement."
    return build(_front(study, card, checks), sections, footnote)

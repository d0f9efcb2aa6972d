"""The report of a run."""

from collections.abc import Iterator, Sequence
from functools import partial

from trapcard.common.digest import digest
from trapcard.common.table import Table
from trapcard.extraction.dc.full_range import DcModel
from trapcard.modelcards import header
from trapcard.modelcards.card import Card
from trapcard.modelcards.testability import untestable
from trapcard.pipeline.campaign import Campaign
from trapcard.pipeline.run import Run
from trapcard.report import (
    aging_charts,
    card_tables,
    carrier_charts,
    dc_charts,
    lifetime_charts,
    noise_charts,
    small_signal_charts,
)
from trapcard.report.carrier_summary import carrier_blocks
from trapcard.report.chart import Chart
from trapcard.report.document import Front, Report, Source, build
from trapcard.report.forecast_summary import card_blocks
from trapcard.report.size_charts import size_charts
from trapcard.report.spectral_map import spectral_map
from trapcard.report.trace_chart import trace_chart
from trapcard.spice_tests.checks.outcome import Check
from trapcard.study.schema import Study

#: So many failed checks stand above the warnings.
_FAILURES_ON_TOP = 3
#: So many devices or conditions get a spectral map.
_SPECTRAL_MAPS = 6


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _verdict(card: Card, checks: Sequence[Check], doubtful: Sequence[str]) -> str:
    failed, passed, skipped = (
        sum(check.status == status for check in checks)
        for status in ("failed", "passed", "skipped")
    )
    if failed:
        return f"Do not trust this model: {failed} of {_count(failed + passed, 'check')} failed."
    if not passed:
        return "This card is not verified: no check could run."
    used = (own for name, own in card.parameters.items() if name not in card.unused_parameters)
    counts = {
        "skipped check": skipped,
        "assumed parameter": sum(parameter.origin == "assumed" for parameter in used),
        "untestable parameter": len(untestable(card)),
        "warning": len(doubtful),
    }
    reservations = ", ".join(_count(number, noun) for noun, number in counts.items() if number)
    verdict = "Within the measured range, the model matches the data: "
    verdict += f"{_count(passed, 'check')} passed."
    return f"{verdict} It comes with {reservations}." if reservations else verdict


def _front(study: Study, card: Card, checks: Sequence[Check]) -> Front:
    """The worst failures come first, then the fits' caveats and the warnings, then the rest."""
    statuses = [check.status for check in checks]
    poor = [caveat.text for caveat in card.caveats if caveat.kind == "poor fit"]
    at_bounds = [caveat.text for caveat in card.caveats if caveat.kind == "at a bound"]
    warnings = digest(text for text in card.warnings if text not in {*poor, *at_bounds})
    problems = card_tables.complaints(checks)
    worst = min(statuses.count("failed"), _FAILURES_ON_TOP)
    is_clean = "passed" in statuses and not (poor or warnings)
    return Front(
        card.name,
        f"{card.polarity}MOS model from {study.path.name}, {_count(len(card.inputs), 'file')}",
        "bad" if worst else "good" if is_clean else "doubtful",
        _verdict(card, checks, [*poor, *warnings]),
        card.synthetic,
        [*problems[:worst], *poor, *warnings, *problems[worst:]],
        [card_tables.check_groups(checks)],
        [card_tables.parameters(card), card_tables.reference_device(card)],
        [
            *(f"At a bound: {text}." for text in at_bounds),
            *(header.assumptions(card) if card.devices else []),
        ],
    )


def _traces(campaign: Campaign) -> Iterator[Chart]:
    for number, example in enumerate(campaign.examples, 1):
        yield trace_chart(example.decomposed(), f"trace-{number}")
    with_defects = [own for own in campaign.cycled if own.tracked.defects]
    for number, own in enumerate(with_defects[:_SPECTRAL_MAPS], 1):
        label = f"{own.device.strip()}, {own.condition.label}"
        yield spectral_map(own.tracked, f"spectral-map-{number}", label)


def run_report(run: Run) -> Report:
    """Everything that a run found."""
    sections: dict[str, Sequence[Source]] = {
        "Current": _current_section(run),
        "Noise": _noise_section(run),
        "Defects and aging": _defect_section(run),
        "Details": [partial(_details, run.card, run.round_trip.checks)],
    }
    footnote = "Residuals are the model less the measurement."
    return build(_front(run.study, run.card, run.round_trip.checks), sections, footnote)


def _current_section(run: Run) -> list[Source]:
    if not (dc := run.fits.dc):
        return []
    simulated, floor = run.round_trip.simulated, run.study.fit.min_current
    return [
        partial(dc_charts.current_charts, dc, simulated, floor),
        partial(small_signal_charts.ratio_charts, dc, simulated, floor),
        partial(_native_charts, run, dc),
        partial(dc_charts.y_function_charts, dc),
        lambda: [card_tables.devices(run.card), card_tables.channels(run.card)],
    ]


def _native_charts(run: Run, dc: DcModel) -> list[Chart]:
    """Without the sentence on why gm/gds is missing, which stands above already."""
    if not run.card.native:
        return []
    simulated, floor = run.round_trip.native, run.study.fit.min_current
    blocks = small_signal_charts.ratio_charts(dc, simulated, floor, "the native card", "native-")
    return [block for block in blocks if isinstance(block, Chart)]


def _noise_section(run: Run) -> list[Source]:
    if not (noise := run.fits.noise):
        return []
    card, dc, simulated = run.card, run.fits.dc, run.round_trip.simulated
    return [
        partial(noise_charts.spectrum_charts, noise, simulated),
        *([partial(size_charts, noise, dc, simulated)] if dc else []),
        lambda: [card_tables.noise_sizes(card), card_tables.left_out_spectra(card)],
        partial(noise_charts.method_charts, noise),
        lambda: [card_tables.noise_methods(card)],
        partial(noise_charts.law_charts, noise),
    ]


def _defect_section(run: Run) -> list[Source]:
    sources: list[Source] = [partial(_traces, run.fits.campaign)]
    if aging := run.fits.defects.aging:
        card, groups = run.card, run.fits.defects.groups
        sources += [
            partial(aging_charts.distribution_charts, card, groups),
            partial(aging_charts.map_charts, card, groups),
            partial(aging_charts.forecast_charts, card, groups, aging.goodness.absolute),
            partial(lifetime_charts.extrapolation_charts, card, groups, aging),
            partial(lifetime_charts.voltage_charts, card),
            partial(card_blocks, card),
        ]
    if run.fits.damage.carriers:
        sources += [
            partial(carrier_charts.damage_charts, run.card, run.fits.damage.groups),
            partial(carrier_charts.drain_charts, run.card),
            partial(carrier_blocks, run.card),
        ]
    sources.append(partial(carrier_charts.sweep_charts, run.fits.campaign.degraded))
    return sources


def _details(card: Card, checks: Sequence[Check]) -> list[Table]:
    inputs = [[file.path, file.sha256] for file in card.inputs]
    ranges = [[line] for line in header.range_lines(card)]
    return [
        Table(
            "ranges", "Measured ranges", ["range"], ranges, "Beyond these, the model extrapolates."
        ),
        card_tables.untested(card),
        card_tables.every_check(checks),
        card_tables.glossary(card),
        Table("inputs", "Input files", ["file", "SHA-256"], inputs),
    ]

"""Each kind of result in a few lines and tables, for the terminal and for notebooks."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from trapcard.common.digest import digest
from trapcard.common.estimate import Estimate
from trapcard.common.table import Cell, Span, Table, Value, printable, shown, value_of

if TYPE_CHECKING:  # a command imports only what its own result needs
    from trapcard.common.caveat import Caveat
    from trapcard.extraction.noise.diagnosis import Diagnosis
    from trapcard.extraction.traces.results import Decomposition
    from trapcard.lifetime.results import CircuitForecast
    from trapcard.measurements.inspection import Inspection
    from trapcard.modelcards.card import Card
    from trapcard.modelcards.forecast import Forecast
    from trapcard.pipeline.outputs import Result
    from trapcard.tools.dc import TransferResult
    from trapcard.tools.spectrum import SpectrumResult
    from trapcard.tools.traces import TraceReport

Blocks: TypeAlias = Iterator[str | Table]
_MAX_WARNINGS = 15


def _table(headers: Sequence[str], rows: Sequence[Sequence[Cell]], title: str = "") -> Table:
    return Table("", title, headers, rows)


def _first(table: Table, most: int) -> Table:
    return replace(table, rows=table.rows[:most], note=table.footnote(most))


def _warnings(warnings: Sequence[str]) -> Blocks:
    yield from (f"warning: {warning}" for warning in warnings[:_MAX_WARNINGS])
    if len(warnings) > _MAX_WARNINGS:
        yield f"... and {len(warnings) - _MAX_WARNINGS} more warnings; --json lists all"


def _ranked(caveats: Sequence[Caveat], warnings: Sequence[str]) -> Blocks:
    """Failures and poor fits, then the warnings, and last the parameters that lie at a bound."""
    first = [caveat.text for caveat in caveats if caveat.kind != "at a bound"]
    last = [caveat.text for caveat in caveats if caveat.kind == "at a bound"]
    others = digest(text for text in warnings if text not in {*first, *last})
    return _warnings([*first, *others, *last])


def _card_tables(card: Card) -> Blocks:
    from trapcard.report import card_tables as tables

    yield card.name + " (SYNTHETIC data)" * card.synthetic
    yield from (tables.parameters(card), tables.devices(card), tables.noise_methods(card))
    yield tables.noise_sizes(card)
    if card.aging:
        from trapcard.report.forecast_summary import card_blocks

        yield from card_blocks(card)
    if card.hot_carriers:
        from trapcard.report.carrier_summary import carrier_blocks

        yield from carrier_blocks(card)


def _card(card: Card) -> Blocks:
    from trapcard.modelcards.caveats import EVERY_TOPIC, caveats_on

    yield from _card_tables(card)
    yield from _ranked(caveats_on(card, EVERY_TOPIC), card.warnings)


def of_checks(result: Result) -> Blocks:
    """A result without its card."""
    from trapcard.report.card_tables import check_groups, complaints

    yield check_groups(result.checks)
    yield from complaints(result.checks)
    of_fits = [caveat for caveat in result.card.caveats if caveat.kind != "failed check"]
    yield from _ranked(of_fits, result.warnings)
    yield from (f"wrote {path}" for path in result.files)


def _result(result: Result) -> Blocks:
    yield from (*_card_tables(result.card), *of_checks(result))


def _circuit(result: CircuitForecast) -> Blocks:
    from trapcard.report import circuit_tables as tables

    yield from (f"stress, {line}" for line in result.stress)
    yield from (tables.measures(result), tables.spreads(result), tables.mechanisms(result))
    yield from (tables.intervals(result), tables.yields(result), tables.waveforms(result))
    yield _first(tables.quantiles(result, every=False), 30)
    yield _first(tables.ranking(result, 3), 30)
    yield _first(tables.transistors(result), 6)
    yield from (*_warnings(result.warnings), *(f"wrote {path}" for path in result.files))


def _forecast(result: Forecast) -> Blocks:
    from trapcard.report.forecast_summary import forecast_blocks

    yield from (*forecast_blocks(result), *_warnings(result.warnings))


#: What `dc` shows: a row's two labels, then its method, its key in that, and its factor.
_SWING_ROWS = [
    ("subthreshold", "swing (mV/dec)", "swing", "swing", 1e3),
    ("", "n", "swing", "n", 1.0),
]
_SATURATED_ROWS = [("sqrt(Id)", "saturation Vt (V)", "saturation", "vt", 1.0), *_SWING_ROWS]
_LINEAR_ROWS = [
    ("max gm", "intercept (V)", "max_gm", "vt_intercept", 1.0),
    ("", "Vt (V)", "max_gm", "vt", 1.0),
    *_SWING_ROWS,
    ("Y-function", "Vt (V)", "y_function", "vt", 1.0),
    ("", "beta (A/V²)", "y_function", "beta", 1.0),
    ("", "theta1 (1/V)", "y_function", "theta1", 1.0),
    ("", "theta2 (1/V²)", "y_function", "theta2", 1.0),
]


def _transfer(result: TransferResult) -> Blocks:
    entry = result.as_json()
    bias = "Vd unknown" if entry["vd"] is None else f"Vd = {entry['vd']:g} V"
    yield f"{entry['file']} {entry['part']}".strip() + f": {bias}, {result.temperature:.4g} K"
    columns = {"mean" if entry["directions"] else "value": entry["methods"], **entry["directions"]}
    shown_rows = _SATURATED_ROWS if entry["methods"].get("saturation") else _LINEAR_ROWS
    rows: list[list[Cell]] = [
        [label, name, *(value_of(own.get(method), key, scale) for own in columns.values())]
        for label, name, method, key, scale in shown_rows
    ]
    yield _table(["method", "parameter", *columns], rows)
    if result.hysteresis is not None:
        yield f"hysteresis: {1e3 * result.hysteresis:.3g} mV, the way down less the way up"
    yield from _warnings(result.warnings)


def _spectrum(result: SpectrumResult) -> Blocks:
    entry = result.as_json()
    biases = (f", {k} = {entry[k]:g} V" for k in ("vg", "vd") if entry[k] is not None)
    yield entry["file"] + "".join(biases)
    rows = [(name, value_of(entry, name), "") for name in ("white", "kf", "gamma")]
    for part in entry["lorentzians"]:
        source = {True: ": an RTN trap", False: ": no RTN trap matches", None: ""}[part.get("rtn")]
        corner = f"corner {shown(value_of(part, 'corner'))} Hz{source}"
        rows.append(("Lorentzian", value_of(part, "plateau"), corner))
    yield _table(["part", "value", ""], rows)
    if entry["lines"]:
        yield "lines left out (Hz): " + ", ".join(f"{line:.4g}" for line in entry["lines"])
    if entry["pick_up"]:
        yield "pick-up left out (Hz): " + ", ".join(
            f"{a:.3g} to {b:.3g}" for a, b in entry["pick_up"]
        )
    yield from _warnings(entry["warnings"])


def _origin(diagnosis: Diagnosis) -> Blocks:
    from trapcard.extraction.records import origin_record

    verdict, record = diagnosis.verdict, origin_record(diagnosis)
    yield f"origin of flicker noise: {verdict.mechanism}. {verdict.advice or ''}".strip()
    rows = [
        (law.name, round(100 * law.probability, 1), round(law.error_db, 2)) for law in verdict.laws
    ]
    yield _table(["law", "probability (%)", "rms error (dB)"], rows[:6])
    labels = {"crossover_vd": "crossover (V)", "svfb": "Svfb (V²/Hz)", "nt": "Nt"}
    for key, label in (labels | {"alpha_h": "Hooge parameter"}).items():
        if record[key] is not None:
            yield f"{label}: {shown(value_of(record, key))}"
    if (steps := diagnosis.steps) and steps.spacing:
        yield (
            f"subband spacing {steps.spacing * 1e3:.2g} meV; "
            f"kT {steps.kt * 1e3:.2g} meV, qVd {steps.qvd * 1e3:.2g} meV"
        )
    yield from _warnings(diagnosis.warnings)


def _inspection(found: Inspection) -> Blocks:
    def cell(item: Any) -> Cell:
        return Span(*item) if isinstance(item, list) else "unknown" if item is None else item

    facts = [
        found.format,
        f"{found.rows} rows",
        found.kind,
        found.polarity and f"{found.polarity}-type",
    ]
    facts += [f"{name} = {number:g}" for name, number in found.stated.items()]
    yield f"{found.file}: {', '.join(filter(None, facts))}"
    columns = [[value or "" for value in column.values()] for column in found.columns]
    yield _first(_table(["header", "quantity", "unit", "why", "values"], columns, "Columns"), 40)
    keys = [
        key
        for curve in found.curves[:1]
        for key in curve
        if any(c.get(key) != "" for c in found.curves)
    ]
    rows = [[cell(curve.get(key)) for key in keys] for curve in found.curves]
    yield _first(_table(keys, rows, "Curves (SI, n-type signs)"), 60)
    yield from _warnings(
        found.notes + [f"cannot be used as it is: {found.problem}"] * bool(found.problem)
    )


def _traces(report: TraceReport) -> Blocks:
    yield (
        f"traces: {report.traces}, BTI defects: {report.bti}, RTN traps: {report.rtn}, "
        f"failed files: {len(report.failed)}"
    )
    if report.tracked is not None:
        yield f"defects tracked across the cycles: {report.tracked}"
    if report.smooth:
        yield f"{len(report.smooth)} with a smooth recovery or drift, such as {report.smooth[0]}"
    yield from (f"warning ({n} traces): {note}" for note, n in list(report.notes.items())[:10])
    yield from _warnings(report.doubts)
    yield from (f"wrote {path}" for path in report.files)


def _decomposition(found: Decomposition) -> Blocks:
    def cell(estimate: Estimate | None) -> Cell:
        return Value(estimate.value, estimate.stderr) if estimate else None

    yield f"noise {found.noise:.3g}; steps from {found.limit:.3g} up would have been found"
    rows: list[list[Cell]] = [
        [d.kind, *map(cell, (d.time, d.amplitude, d.tau_c, d.tau_e)), ", ".join(d.flags)]
        for d in found.defects
    ]
    yield _table(["kind", "time (s)", "amplitude", "tau_c (s)", "tau_e (s)", "flags"], rows)
    yield from _warnings(found.doubts)


_BY_NAME: dict[str, Callable[[Any], Blocks]] = {
    "Card": _card,
    "CircuitForecast": _circuit,
    "Decomposition": _decomposition,
    "Diagnosis": _origin,
    "Forecast": _forecast,
    "Inspection": _inspection,
    "Result": _result,
    "SpectrumResult": _spectrum,
    "TraceReport": _traces,
    "TransferResult": _transfer,
}


def summary(result: object) -> Blocks:
    """The lines and tables of a result."""
    names = [kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _BY_NAME]
    return _BY_NAME[names[0]](result)


def as_html(result: object) -> str:
    """A summary for a notebook."""
    return "\n".join(
        f"<p>{html.escape(printable(block))}</p>"
        if isinstance(block, str)
        else f"<b>{html.escape(block.title)}</b>{block.html()}" * bool(block.rows)
        for block in summary(result)
    )

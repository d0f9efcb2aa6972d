"""The report of an aged circuit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from trapcard.common.table import Cell, Table, Value
from trapcard.common.units import duration
from trapcard.lifetime.results import CircuitForecast
from trapcard.modelcards.card import Card
from trapcard.physics.parameters import ALL_AGING
from trapcard.report import circuit_charts, circuit_tables
from trapcard.report.document import Front, Report, Source, build
from trapcard.report.waveform_charts import waveform_charts

_FRONT_ROWS = 12
_SCOPE = "There is no self-heating. Stress comes from the mean circuit, not from each sample."


def _failed_cards(result: CircuitForecast) -> list[str]:
    """The models whose cards failed a check that bears on the forecast."""
    return [
        model
        for model, caveats in result.caveats.items()
        if any(caveat.kind == "failed check" for caveat in caveats)
    ]


def _verdict(result: CircuitForecast) -> str:
    last, failed = result.ages[-1], sum(len(age.failures) for age in result.ages)
    assumed = dict.fromkeys(name for names in result.assumed.values() for name in names)
    parts = []
    if models := _failed_cards(result):
        parts.append(
            f"Do not trust this forecast: a check failed on the card of {', '.join(models)}."
        )
    if last.yield_ is not None:
        low, high = last.yield_interval
        parts.append(
            f"At {duration(last.time)}, {last.yield_:.1%} of samples keep their limits "
            f"(95% interval {low:.1%} to {high:.1%})."
        )
    if failed:
        parts.append(
            f"Simulations or measures failed in {failed} samples, so the statistics are biased."
        )
    if assumed:
        parts.append(f"The forecast rests on assumed parameters: {', '.join(assumed)}.")
    if any(result.extrapolated.values()):
        parts.append("It extrapolates beyond the measured stress.")
    return " ".join(parts) or "The forecast lies within the measured stress, and every sample ran."


def _modelled(cards: Mapping[str, Card]) -> Iterator[str]:
    for model, card in cards.items():
        has = {
            "BTI": card.aging,
            "hot carriers": card.hot_carriers,
            "loss of gain": card.loses_gain,
        }
        lacking = [name for name, present in has.items() if not present]
        if lacking:
            yield f"The card of {model} has no {' and no '.join(lacking)}."


def _parameters(cards: Mapping[str, Card]) -> Table:
    rows: list[list[Cell]] = [
        [model, name, Value(p.value, p.stderr), "" if p.unit == "1" else p.unit, p.origin]
        for model, card in cards.items()
        for name, p in card.parameters.items()
        if name in ALL_AGING and name not in card.unused_parameters
    ]
    return Table(
        "parameters", "Aging parameters", ["model", "name", "value", "unit", "origin"], rows
    )


def circuit_report(result: CircuitForecast, cards: Mapping[str, Card]) -> Report:
    """Everything that `age` found."""
    reservations = (
        any(result.assumed.values()) or any(result.extrapolated.values()) or result.warnings
    )
    measures, yields = circuit_tables.measures(result), circuit_tables.yields(result)
    last = circuit_tables.measures(replace(result, ages=result.ages[-1:]))
    count = len(result.devices)
    front = Front(
        result.netlist.name,
        f"Aged to {duration(result.ages[-1].time)} in {result.simulator}: "
        f"{count} transistor{'s' * (count != 1)}, "
        f"{result.samples} sample{'s' * (result.samples != 1)}, seed {result.seed}",
        "bad"
        if any(age.failures for age in result.ages) or _failed_cards(result)
        else "doubtful"
        if reservations
        else "good",
        _verdict(result),
        any(card.synthetic for card in cards.values()),
        result.warnings,
        [
            replace(last, name="summary", title="At the last age", rows=last.rows[:_FRONT_ROWS]),
            yields,
            circuit_tables.waveforms(result),
        ],
        [_parameters(cards)],
        [*(f"Stress, {line}." for line in result.stress), *_modelled(cards), _SCOPE],
    )
    failures: list[list[Cell]] = [
        [duration(age.time), failure.sample, failure.cause]
        for age in result.ages
        for failure in age.failures
    ]
    statistics = [measures] * (len(measures.rows) > len(front.left[0].rows))
    statistics += [
        circuit_tables.spreads(result),
        circuit_tables.mechanisms(result),
        circuit_tables.intervals(result),
        circuit_tables.quantiles(result),
    ]
    statistics.append(Table("failures", "Failed samples", ["age", "sample", "cause"], failures))
    sections: dict[str, Sequence[Source]] = {
        "Measures": [partial(circuit_charts.measure_charts, result), lambda: statistics],
        "Waveforms": [partial(waveform_charts, result)],
        "Transistors": [
            partial(circuit_charts.drift_charts, result),
            lambda: [circuit_tables.transistors(result), circuit_tables.ranking(result)],
        ],
    }
    return build(front, sections)

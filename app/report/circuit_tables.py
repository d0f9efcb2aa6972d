"""The tables of an aged circuit."""

from collections.abc import Mapping

from trapcard.common.table import Cell, Span, Table, percent
from trapcard.common.units import duration, engineering
from trapcard.lifetime.circuits.statistics import OPEN, Interval, Measure
from trapcard.lifetime.results import CircuitForecast

_HOT_SHARE = "by hot carriers (%)"


def _change(measure: Measure) -> float | None:
    aged = measure.mean if measure.samples or measure.failed else measure.nominal
    if aged is None or not measure.fresh or abs(aged) > 10 * abs(measure.fresh):  # as an offset
        return None
    return percent((aged - measure.fresh) / abs(measure.fresh))


def measures(result: CircuitForecast) -> Table:
    """Each measure at each age."""
    rows: list[list[Cell]] = [
        [name, duration(age.time), m.fresh, m.nominal, m.mean, _change(m), m.sigma, m.failed]
        for name in result.measures
        for age in result.ages
        for m in [age.measures[name]]
    ]
    headers = ["measure", "age", "fresh", "nominal", "mean", "change (%)", "sigma", "failed"]
    note = f"Nominal has every transistor at its mean shift. Samples: {result.samples}."
    return Table("measures", "Measures", headers, rows, note)


def _has_hot_carriers(result: CircuitForecast) -> bool:
    return any("hot_carriers" in device.mechanisms for device in result.devices.values())


def _of_hot_carriers(shares: Mapping[str, float]) -> float | None:
    return round(100 * shares["hot_carriers"], 1) if "hot_carriers" in shares else None


def mechanisms(result: CircuitForecast) -> Table:
    """What each mechanism does to each measure, if there are both."""
    rows: list[list[Cell]] = [
        [
            name,
            duration(age.time),
            bti,
            hot,
            round(100 * hot / (bti + hot), 1) if bti and hot and bti * hot > 0 else None,
        ]
        for name in result.measures
        for age in result.ages
        if len(parts := age.measures[name].mechanisms) > 1
        for bti, hot in [parts.values()]
    ]
    headers = ["measure", "age", "by BTI", "by hot carriers", "hot carriers' share (%)"]
    note = "The change of the nominal value by BTI alone, and what hot carriers add to it."
    return Table("mechanisms", "Changes by mechanism", headers, rows, note)


def spreads(result: CircuitForecast) -> Table:
    """The spread of the process and that of aging apart, if the netlist has the first."""
    rows: list[list[Cell]] = [
        [
            name,
            duration(age.time),
            m.process_sigma,
            m.mean_change,
            Span(*m.mean_change_interval),
            m.aging_sigma,
        ]
        for name in result.measures
        for age in result.ages
        if (m := age.measures[name]).process_sigma
    ]
    headers = [
        "measure",
        "age",
        "sigma when fresh",
        "mean change",
        "95% interval",
        "sigma of the change",
    ]
    note = "Each chip is simulated fresh and aged, with the same random numbers."
    return Table("spreads", "Process and aging apart", headers, rows, note)


def intervals(result: CircuitForecast) -> Table:
    """How well each figure is known."""
    rows: list[list[Cell]] = [
        [
            name,
            duration(age.time),
            *(Span(*ends) for ends in (m.nominal_interval, m.mean_interval, m.sigma_interval)),
        ]
        for name in result.measures
        for age in result.ages
        for m in [age.measures[name]]
    ]
    headers = ["measure", "age", "nominal (cards' errors)", "mean (sampling)", "sigma (sampling)"]
    note = "Parameters that a card assumes without an error are in none of these."
    return Table("intervals", "95% intervals", headers, rows, note)


def quantiles(result: CircuitForecast, every: bool = True) -> Table:
    """Those that the samples allow, at the last age; unless `every`, the median and the ends."""
    rows: list[list[Cell]] = [
        [name, percent(float(level)), value, Span(*measure.quantile_intervals[level])]
        for name, measure in result.measures.items()
        for k, (level, value) in enumerate(measure.quantiles.items())
        if every or level == "0.5" or k in {0, len(measure.quantiles) - 1}
    ]
    title = f"Quantiles at {duration(result.ages[-1].time)}"
    return Table("quantiles", title, ["measure", "share (%)", "up to", "95% interval"], rows)


def yields(result: CircuitForecast) -> Table:
    """Against each limit, and against all at once."""
    rows: list[list[Cell]] = []
    for age in result.ages:
        judged: list[tuple[str, Interval, float | None, Interval]] = [
            (name, m.limits, m.yield_, m.yield_interval)
            for name, m in age.measures.items()
            if m.yield_ is not None
        ]
        judged += [("all at once", OPEN, age.yield_, age.yield_interval)] * (len(judged) > 1)
        rows += [
            [name, duration(age.time), Span(*limits), percent(share), Span(*map(percent, ends))]
            for name, limits, share, ends in judged
        ]
    headers = ["measure", "age", "limits", "yield (%)", "95% interval (%)"]
    return Table("yield", "Yield", headers, rows, "A failed sample counts as outside the limits.")


def ranking(result: CircuitForecast, most: int | None = None) -> Table:
    """The `most` transistors that matter most to each measure."""
    hot = _has_hot_carriers(result)
    rows: list[list[Cell]] = [
        [
            *(name, e.device, 1e3 * result.devices[e.device].mean_dvt),
            *[_of_hot_carriers(e.shares)] * hot,
            *(e.change, e.spread),
        ]
        for name, effects in result.ranking.items()
        for e in effects[:most]
    ]
    headers = ["measure", "transistor", "shift (mV)", *[_HOT_SHARE] * hot, "change", "spread"]
    note = "What each transistor alone adds to the measure's mean and sigma. - is a failed run."
    return Table("ranking", "Transistors by their effect", headers, rows, note)


def transistors(result: CircuitForecast) -> Table:
    """At the last age, the most shifted first. Intervals that reach 1 V are given in volts."""
    highest = max(device.mean_dvt_interval[1] or 0.0 for device in result.devices.values())
    hot, loses = _has_hot_carriers(result), any(d.mean_dbeta for d in result.devices.values())
    unit, scale = ("V", 1.0) if round(highest, 3) >= 1 else ("mV", 1e3)
    rows: list[list[Cell]] = [
        [
            *(name, d.model, 1e6 * d.w, 1e6 * d.l, round(d.stress_vg, 4) + 0.0, d.duty),
            1e3 * d.mean_dvt,
            Span(*(end and scale * end for end in d.mean_dvt_interval)),
            1e3 * d.sigma_dvt,
            *[_of_hot_carriers(d.shares)] * hot,
            *[100 * d.mean_dbeta] * loses,
        ]
        for name, d in sorted(result.devices.items(), key=lambda item: -item[1].mean_dvt)
    ]
    headers = ["transistor", "model", "W (µm)", "L (µm)", "stress (V)", "duty", "shift (mV)"]
    headers += [f"95% interval ({unit})", "sigma (mV)"]
    headers += [_HOT_SHARE] * hot + ["loss of gain (%)"] * loses
    return Table("transistors", f"Transistors at {duration(result.ages[-1].time)}", headers, rows)


def waveforms(result: CircuitForecast) -> Table:
    """Those of a bench with no measure."""
    rows: list[list[Cell]] = [
        [
            own.name,
            own.analysis,
            own.fresh_range[0] if own.at is None else Span(*own.fresh_range),
            own.change,
            None if own.at is None else engineering(own.at, own.curves[0].x.unit),
        ]
        for own in result.waveforms
    ]
    headers = ["waveform", "analysis", "fresh", "largest change", "at"]
    note = "Every transistor has its mean shift. An edge that comes later shows as a large change."
    return Table("waveforms", f"Waveforms at {duration(result.ages[-1].time)}", headers, rows, note)

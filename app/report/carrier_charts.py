"""Hot carriers: the measured damage against its law, and what that law forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.measurements.campaign import Condition
from trapcard.measurements.damage import DamageGroup
from trapcard.modelcards.card import Card
from trapcard.modelcards.drain_forecast import by_rate_law, mechanisms_of
from trapcard.pipeline.degradation import DegradedDevice
from trapcard.pipeline.degradation_table import changes_of
from trapcard.report.carrier_summary import use_under_drain_bias
from trapcard.report.chart import Axis, Chart, Panel, Series, shades, spread_out

_TIME = Axis("stress time", "s", log=True)
_SHIFT, _LOSS = Axis("shift", "V", log=True), Axis("loss of gain", "%", log=True)
#: A chart has so many stresses at most, and so many drain voltages.
_MOST_STRESSES, _DRAIN_POINTS = 9, 15
#: Drain voltages are drawn from this share of the typical use on.
_LOWEST_SHARE = 0.8
#: A reading is drawn on a log axis if it is this many times its noise.
_CLEAR = 2.0
#: The title, the axis and the scale of each change of a sweep.
_CHANGES = {
    "didlin": ("Linear current", Axis("loss", "%"), 100.0),
    "didsat": ("Saturation current", Axis("loss", "%"), 100.0),
    "dswing": ("Subthreshold swing", Axis("rise", "mV/dec"), 1e3),
}


def _label(condition: Condition) -> str:
    return f"Vg {condition.stress_vg:.3g} V, Vd {condition.stress_vd:.3g} V"


def damage_charts(card: Card, groups: Sequence[DamageGroup]) -> Iterator[Chart]:
    """Shift and loss against time for each stress, and all stresses against their age."""
    shown = [groups[k] for k in spread_out(len(groups), _MOST_STRESSES)]
    drawn: dict[str, list[Series]] = {
        key: [] for key in ("dvt", "dbeta", "dvt %", "dbeta %", "age")
    }
    for group, colour in zip(shown, shades(len(shown)), strict=True):
        both = mechanisms_of(card, group.condition.site.l)
        stresses = [group.condition.at(time) for time in group.times.tolist()]
        ages, label = both.ages(stresses), _label(group.condition)
        for key, own, law, scale in (
            ("dvt", group.dvt, both.mean_shifts(stresses), 1.0),
            ("dbeta", group.dbeta, both.mean_losses(stresses), 100.0),
        ):
            if not (own and law.any()):
                continue
            mean = own.values.mean(axis=0)
            clear = mean > _CLEAR * own.noise
            times, errors = group.times[clear], 100 * (law[clear] / mean[clear] - 1)
            drawn[key].append(Series(label, times, scale * mean[clear], "points", colour))
            drawn[key].append(Series(label, group.times, scale * law, "line", colour, legend=False))
            drawn[f"{key} %"].append(Series(label, times, errors, "points", colour))
            if key == "dvt":
                left = mean - (law - both.carriers.law.shift(ages))
                kept = left > _CLEAR * own.noise
                drawn["age"].append(Series(label, ages[kept], left[kept], "points", colour))
    panels = [
        Panel("Threshold shift", _TIME, _SHIFT, drawn["dvt"], drawn["dvt %"]),
        Panel("Loss of gain", _TIME, _LOSS, drawn["dbeta"], drawn["dbeta %"]),
        _age_panel(card, drawn["age"]),
    ]
    caption = "Points are the means of the devices, and lines the card's law"
    caption += ", BTI included. The last panel has BTI taken out." if card.aging else "."
    caption += " If the rate law holds, all stresses fall on one curve against their age."
    panels = [panel for panel in panels if panel.series]
    yield Chart("hot-carriers", "Damage by hot carriers", caption, panels, one_legend=True)


def _age_panel(card: Card, points: Sequence[Series]) -> Panel:
    ages, law, series = np.concatenate([[], *(own.x for own in points)]), card.carrier_law(), []
    if law and len(ages):
        x = np.geomspace(ages.min(), ages.max(), 50)
        series = [*points, Series("the card's law", x, law.shift(x), "line", "k")]
    return Panel("All stresses as one", Axis("age", "s", log=True), _SHIFT, series)


def drain_charts(card: Card) -> Iterator[Chart]:
    """The ten-year damage against the drain voltage."""
    if not (own := card.hot_carriers):
        return
    both, use = mechanisms_of(card, own.l), use_under_drain_bias(card, own)
    lowest, highest = card.validity["stress_vd"]
    x = np.linspace(_LOWEST_SHARE * use.vd, highest, _DRAIN_POINTS)
    stresses = [replace(use, vd=vd) for vd in x.tolist()]
    bti, carriers = both.wear(stresses)

    def banded(mean: Array, ends: Array) -> list[Series]:
        band = Series("95% interval", x, mean, "band", "C0", low=ends[0], high=ends[1])
        return [band, Series("hot carriers", x, mean, "line", "k")] if mean.all() else []

    shifts, losses = (
        banded(*carriers.shift),
        banded(100 * carriers.loss.mean, 100 * carriers.loss.ends),
    )
    if shifts:
        others = by_rate_law(replace(both, bti=None), use)[1:]
        for number, (name, weight, law) in enumerate(others, 4):
            label = f"{name}, {weight:.0%}"
            shifts.append(Series(label, x, law.mean_shifts(stresses), "line", f"C{number % 10}"))
        shifts += [Series("BTI", x, bti.shift.mean, "dashed", "C3")] * bool(bti.shift.mean.all())
    axis, measured = Axis("drain voltage", "V"), (0.99 * lowest, 1.01 * highest)
    panels = [
        Panel(title, axis, y, series, window=measured)
        for title, y, series in (
            ("Threshold shift", _SHIFT, shifts),
            ("Loss of gain", _LOSS, losses),
        )
        if series
    ]
    caption = (
        f"Constant stress at Vg = {use.vg:.3g} V and {use.temperature:.0f} K. Only the shaded "
        "drain voltages were measured. For another bias, use predict --stress-vd."
    )
    if panels:
        yield Chart("drain-voltage", "Ten years against the drain voltage", caption, panels)


def sweep_charts(devices: Sequence[DegradedDevice]) -> Iterator[Chart]:
    """What the sweeps of some stressed devices have lost, as a data sheet would give it."""
    swept = [own for own in devices if own.device.readings.fresh]
    shown = [swept[k] for k in spread_out(len(swept), _MOST_STRESSES)]
    series: dict[str, list[Series]] = {name: [] for name in _CHANGES}
    for own, colour in zip(shown, shades(len(shown)), strict=True):
        for name, change in changes_of(own).items():
            if name in _CHANGES and np.isfinite(change.values).any():
                y, label = _CHANGES[name][2] * change.values, _label(own.device.condition)
                series[name].append(Series(label, own.series.times, y, "line", colour))
    panels = [
        Panel(title, _TIME, y, series[k]) for k, (title, y, _) in _CHANGES.items() if series[k]
    ]
    caption = (
        "Currents are read at the end of the gate sweep. The model has no change of swing. "
        "degradation.csv has every device, with the errors."
    )
    if panels:
        yield Chart("aged-sweeps", "Changes of the sweeps", caption, panels, one_legend=True)

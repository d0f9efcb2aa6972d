"""The defects of a campaign, and what they forecast."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from trapcard.common.arrays import Array
from trapcard.common.units import YEAR, engineering
from trapcard.extraction.aging.amplitudes import log_survival
from trapcard.extraction.aging.evidence import EmissionCounts, mean_shift_at
from trapcard.measurements.campaign import Group, trap_table
from trapcard.modelcards.card import Card
from trapcard.modelcards.forecast import shift_uncertainty
from trapcard.physics.occupancy import DefectLaw, Stress
from trapcard.report.chart import (
    SIGMAS,
    Axis,
    Chart,
    Map,
    Panel,
    Series,
    shades,
    spread_out,
)

_MAX_GROUPS, _MAX_POINTS = 6, 150
_ETA = Axis("eta", "V")


def _some(groups: Sequence[Group]) -> list[tuple[Group, str, str]]:
    """Some groups, each with a short label and a colour."""
    drawn = [groups[k] for k in spread_out(len(groups), _MAX_GROUPS)]
    words = [
        (
            "in stress" if c.stress_time is None else f"after {engineering(c.stress_time, 's')}",
            f"{c.stress_vg:.3g} V",
            f"{c.site.temperature:.4g} K",
            f"{c.site.w * 1e6:.3g}/{c.site.l * 1e6:.3g} µm",
        )
        for c in (group.condition for group in drawn)
    ]
    telling = [k for k in range(4) if not k or len({own[k] for own in words}) > 1]
    labels = [", ".join(own[k] for k in telling) for own in words]
    return list(zip(drawn, labels, shades(len(drawn)), strict=True))


def _steps(groups: Sequence[Group], area: float) -> Array:
    """Rows of emission time, eta and limit, the last two scaled to `area`."""
    rows = [
        (time, eta * group.condition.area / area, trace.limit * group.condition.area / area)
        for group in groups
        for trace in group.traces
        for time, eta in zip(trace.emissions[trace.trusted], trace.etas[trace.trusted], strict=True)
    ]
    return np.array(rows, dtype=float).reshape(-1, 3)


def _eta_panel(law: DefectLaw, steps: Array) -> Panel:
    etas, limits = np.sort(steps[:, 1]), steps[spread_out(len(steps), 300), 2]
    tail = np.unique(np.geomspace(1, len(etas), _MAX_POINTS).round().astype(int))
    x, share = etas[-tail], (tail - 0.5) / len(etas)
    seen, above = (log_survival(v, law.eta_mean, law.eta_sigma) for v in (limits, x))
    model = np.exp(np.minimum(above[:, None] - seen, 0)).mean(axis=1)
    name = f"{'lognormal' if law.eta_sigma else 'exponential'}, mean {law.eta_mean * 1e3:.3g} mV"
    series = [Series(f"{len(etas)} steps", x, share), Series(name, x, model, "line", "k")]
    residuals = [Series("steps", x, (model - share) / np.sqrt(share * (1 - share) / len(etas)))]
    y, window = Axis("share of steps above", log=True), (float(np.median(limits)), float(etas[-1]))
    return Panel("Distribution of eta", _ETA, y, series, residuals, SIGMAS, window)


def _emission_panel(law: DefectLaw, groups: Sequence[Group]) -> Panel:
    series, residuals = [], []
    for group, label, colour in _some(groups):
        counts = EmissionCounts(group, defaultdict(int))
        x = np.sqrt(counts.edges[1:] * counts.edges[:-1])
        expected = counts.expected(law, mean_shift_at(law, group, counts.edges)).sum(axis=0)
        unit = len(group.traces) * np.diff(np.log10(counts.edges))
        y, error = counts.total / unit, np.sqrt(counts.total) / unit
        series.append(Series(label, x, y, "points", colour, low=y - error, high=y + error))
        series.append(Series(f"{label}, law", x, expected / unit, "line", colour, legend=False))
        residuals.append(
            Series(label, x, (expected - counts.total) / np.sqrt(expected), "points", colour)
        )
    axes = Axis("emission time", "s", log=True), Axis("steps per trace and decade")
    return Panel("Distribution of emission times", *axes, series, residuals, SIGMAS)


def _trap_panel(card: Card, traps: Array) -> Panel:
    series, residuals, rtn = [], [], card.rtn_law()
    rows = np.array(spread_out(len(traps), _MAX_POINTS))
    for k, name in enumerate(("tau_c", "tau_e")):
        logs, share = np.sort(traps[:, 2 + k])[rows], 100 * (rows + 0.5) / len(traps)
        series.append(Series(name, 10**logs, share, "points", f"C{k}"))
        if rtn and rtn.rtn_sigma_tau:
            model = 100 * ndtr((logs - getattr(rtn, f"rtn_log_{name}")) / rtn.rtn_sigma_tau)
            series.append(Series(f"{name}, law", 10**logs, model, "line", f"C{k}", legend=False))
            residuals.append(Series(name, 10**logs, model - share, "line", f"C{k}"))
    axes = Axis("mean dwell time", "s", log=True), Axis("share of traps below", "%")
    return Panel(f"Distribution of tau, {len(traps)} RTN traps", *axes, series, residuals)


def distribution_charts(card: Card, groups: Sequence[Group]) -> Iterator[Chart]:
    """Eta, emission times and dwell times, each against the card's law."""
    law, stepwise = card.defect_law(), [group for group in groups if group.stepwise]
    steps, traps = _steps(stepwise, law.area), trap_table(groups, law.area)
    panels = [_eta_panel(law, steps), _emission_panel(law, stepwise)] if len(steps) > 1 else []
    panels += [_trap_panel(card, traps)] if len(traps) > 1 else []
    caption = (
        "Lines are the card's laws, as the traces would show them: only steps above each trace's "
        "limit count. Etas are scaled to the reference size."
    )
    if panels:
        yield Chart("distributions", "Distributions of eta and tau", caption, panels)


def map_charts(card: Card, groups: Sequence[Group]) -> Iterator[Chart]:
    """The measured steps by eta and time, and the law's defects by their two time constants."""
    law, panels = card.defect_law(), []
    steps = _steps([group for group in groups if group.stepwise], law.area)
    if len(steps) > 1:
        bins = int(np.clip(len(steps) ** 0.5 / 1.5, 6, 40))
        times = np.geomspace(steps[:, 0].min() / 1.1, steps[:, 0].max() * 1.1, bins + 1)
        etas = np.linspace(0, steps[:, 1].max() * 1.05, bins + 1)
        counts = Map(
            "steps", times, etas, np.histogram2d(steps[:, 0], steps[:, 1], [times, etas])[0]
        )
        dots = [Series("steps", steps[:, 0], steps[:, 1], "points", "k", legend=False)]
        axes = Axis("emission time", "s", log=True), _ETA
        panels.append(
            Panel("Eta against emission time", *axes, dots * (len(steps) < 800), map=counts)
        )
    centres = np.arange(-10, 13.1, 0.5, dtype=float)
    weights = law.recoverable.classes(centres, centres).weight[1:-1, 1:-1] * law.area / 0.25
    edges = 10 ** (centres[1:] - 0.25)
    rest, stress = (card.validity.get(name, (0.0, 0.0)) for name in ("relax_time", "stress_time"))
    left, right = max(rest[0], edges[0]), max(rest[1], edges[0])
    outline = (
        np.array([left, left, right, right]),
        np.array([edges[0], stress[1], stress[1], edges[0]]),
    )
    seen = [Series("filled and seen to emit", *outline, "dashed", "C3")] * bool(right > left)
    axes = (
        Axis("tau_e at rest", "s", log=True),
        Axis(f"tau_c at {law.stress_vg:.3g} V", "s", log=True),
    )
    density = Map("defects per device and decade²", edges, edges, weights)
    panels.append(Panel("Capture-emission map", *axes, seen, map=density))
    caption = (
        "The capture-emission map is the fitted law. Only defects inside the outline were seen "
        "to charge and to recover; the rest of it follows from the law's form."
    )
    title = "Eta against emission time, and the " if len(panels) > 1 else "The "
    yield Chart("maps", f"{title}capture-emission map", caption, panels)


def _curves_panel(law: DefectLaw, groups: Sequence[Group], absolute: bool) -> Panel:
    series, residuals = [], []
    for group, label, colour in _some(groups):
        times, shifts = group.curves()
        model = mean_shift_at(law, group, times)
        mean = shifts.mean(axis=0)
        mean += 0.0 if absolute else (model - mean).mean()
        error = (shifts - (0 if absolute else shifts.mean(axis=1)[:, None])).std(
            axis=0
        ) / math.sqrt(len(shifts))
        series.append(
            Series(label, times, mean, "points", colour, low=mean - error, high=mean + error)
        )
        series.append(Series(f"{label}, law", times, model, "line", colour, legend=False))
        residuals.append(Series(label, times, model - mean, "line", colour))
    title = "Measured means" + ", up to an offset" * (not absolute)
    return Panel(
        title,
        Axis("time", "s", log=True),
        Axis("shift", "V"),
        series,
        residuals,
        Axis("error", "V"),
    )


def _forecast_panel(card: Card, vg: float) -> Panel:
    ensemble, law, rng = card.ensemble(), card.defect_law(), np.random.default_rng(0)
    times = np.geomspace(1, 10 * YEAR, 12)
    stresses = [Stress(vg, time, law.temperature) for time in times.tolist()]
    means, (low, high) = np.array(list(map(law.mean_shift, stresses))), ensemble.intervals(stresses)
    drawn = [law.draw_shifts(law.charged(stress), law.area, 2000, rng) for stress in stresses]
    few, most = np.quantile(drawn, [0.05, 0.95], axis=1)
    series = [
        Series("mean", times, means, "line", "k"),
        Series("95% interval of the mean", times, means, "band", "C3", low=low, high=high),
        Series("5% to 95% of devices", times, means, "band", "C0", low=few, high=most),
    ]
    measured = card.validity.get("stress_vg", (0.0, 0.0))[0] <= 1.01 * vg
    window = card.validity.get("stress_time") if measured else None
    title = f"Forecast at {vg:.3g} V" + ", not measured" * (not measured)
    panel = Panel(title, Axis("stress time", "s", log=True), Axis("shift", "V"), series)
    return replace(panel, window=window and (window[0] / 1.2, window[1] * 1.2))


def forecast_charts(card: Card, groups: Sequence[Group], absolute: bool) -> Iterator[Chart]:
    """The fit, then ten years at the stress voltage and at the highest swept one."""
    law, size = card.defect_law(), card.reference
    nominal = card.validity.get("vg", (0.0, 0.0))[1]
    voltages = [law.stress_vg] + [nominal] * (law.relax_vg < nominal < 0.98 * law.stress_vg)
    panels = [_curves_panel(law, groups, absolute), *(_forecast_panel(card, vg) for vg in voltages)]
    last = Stress(voltages[-1], 10 * YEAR, law.temperature)
    assumed = shift_uncertainty(card, last, size["w"], size["l"]).assumed
    caption = (
        f"Constant stress up to ten years, at {law.temperature:.4g} K and the reference size, "
        "with no rest after it. Only the shaded times were measured."
    )
    if assumed:
        caption += f" The last forecast leans on assumed parameters: {', '.join(assumed)}."
    yield Chart("forecast", "Aging: the fit, and forecasts with bands", caption, panels)

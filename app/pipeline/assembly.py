"""Puts the results of extraction on a card."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from trapcard.common.estimate import Estimate
from trapcard.common.records import Record, plain, record
from trapcard.extraction.aging.model import AgingModel, reference_group
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.extraction.noise.biases import label
from trapcard.extraction.noise.model import NoiseModel
from trapcard.extraction.noise.tracks import Track
from trapcard.extraction.records import classic_methods, origin_record, spectrum_record
from trapcard.extraction.statistics import norm
from trapcard.measurements.campaign import Group
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import describe
from trapcard.modelcards.card import (
    FORMAT_VERSION,
    MAIN,
    Aging,
    Card,
    DeviceEntry,
    LorentzianTrack,
    NoiseBySize,
    NoiseLaw,
    Parameter,
)
from trapcard.physics.parameters import CARD, CHANNEL
from trapcard.study.loading import Loader, Measurements
from trapcard.study.schema import Study


@dataclass(frozen=True)
class Fits:
    """The result of each kind of measurement; None where the study has none."""

    dc: DcModel | None
    noise: NoiseModel | None
    groups: Sequence[Group] = ()
    aging: AgingModel | None = None
    rtn: Mapping[str, Estimate] | None = None


def _given(name: str, value: float | None) -> Estimate:
    if value is None:
        return Estimate(CARD[name].default, None, "assumed")
    return Estimate(value, None, "given")


def _parameters(study: Study, fits: Fits) -> dict[str, Parameter]:
    found = {"eot": Estimate(study.eot, None, "assumed" if "eot" in study.assumed else "given")}
    if dc := fits.dc:
        found |= {"theta10": dc.theta10, "rsd_w": dc.rsd_w, "cov": _given("cov", study.cov)}
    found |= {name: _given(name, getattr(study, name, None)) for name in ("nt", "omega", "gamma")}
    found |= fits.noise.parameters if fits.noise else {}
    found["tunnel_length"] = _given("tunnel_length", study.tunnel_length)
    found |= {**(fits.aging.parameters if fits.aging else {}), **(fits.rtn or {})}
    return {name: Parameter.of(estimate, CARD[name].unit) for name, estimate in found.items()}


def _device(fit: DeviceFit, dc: DcModel) -> DeviceEntry:
    own, site = dict(fit.parameters), fit.site
    theta10, beta, rsd = own.pop("theta10"), own["beta"].value, dc.rsd_w.value / site.w
    modes = fit.modes["theta10"] + fit.modes["beta"] * rsd + beta * fit.modes["rsd_w"] / site.w
    theta1 = replace(theta10, value=theta10.value + beta * rsd, stderr=norm(modes))
    listed = {name: Parameter.of(estimate, CHANNEL[name].unit) for name, estimate in own.items()}
    main = {name: listed.pop(name) for name in MAIN}
    full_range: Record = {name: parameter.value for name, parameter in main.items()}
    full_range |= {"theta10": theta10.value, "theta10_stderr": theta10.stderr, "rms": fit.rms}
    return DeviceEntry(
        w=site.w,
        l=site.l,
        temperature=site.temperature,
        theta1=Parameter.of(theta1, "1/V"),
        theta1_common=dc.theta10.value + beta * rsd,
        second_order=listed,
        methods=classic_methods(fit.classic) | {"full_range": full_range},
        spread=record(fit.spread) if fit.spread else None,
        **main,
    )


def _validity(data: Measurements, fits: Fits) -> dict[str, tuple[float, float]]:
    sites = [fit.site for fit in fits.dc.devices] if fits.dc else []
    curves = [curve for device in data.devices if device.site in sites for curve in device.curves]
    levels = fits.noise.levels if fits.noise else ()
    spectra = [level.point.spectrum for level in levels]
    stressed = [group.condition for group in fits.groups]
    spans = [
        (g.condition.stress_time, t)
        for g in fits.groups
        for t in (g.curves()[0][0], max(o.window[1] for o in g.traces))
    ]
    seen: dict[str, Iterable[float]] = {
        **{name: [getattr(site, name) for site in sites] for name in ("w", "l", "temperature")},
        "vg": [v for curve in curves for v in curve.vg[curve_scatter(curve).judged]],
        "vd": [v for curve in curves for v in curve.vd[[0, -1]]],
        "vb": [curve.vb for curve in curves],
        "noise_vg": [spectrum.vg for spectrum in spectra if math.isfinite(spectrum.vg)],
        "noise_vd": [spectrum.vd for spectrum in spectra],
        "frequency": [f for x in levels for f in x.point.spectrum.f[x.fit.used][[0, -1]]],
        "stress_vg": [condition.stress_vg for condition in stressed],
        "stress_time": [stress_time or t for stress_time, t in spans],
        "relax_time": [t if stress_time else 0.0 for stress_time, t in spans],
        **{
            f"stress_{k}": [getattr(c.site, k) for c in stressed] for k in ("temperature", "w", "l")
        },
    }
    return {
        name: (float(min(values)), float(max(values))) for name, values in seen.items() if values
    }


def _spectra(noise: NoiseModel) -> list[Record]:
    rows, resolved = [], 0
    for level in noise.levels:
        spectrum = level.point.spectrum
        row = record(level.point.site) | {
            name: plain(getattr(spectrum, name)) for name in ("vg", "vd", "vb", "id")
        }
        row |= {
            "kind": spectrum.kind,
            "dies": len(level.dies),
            **spectrum_record(level.fit, spectrum),
        }
        row["die_sigma_ln"] = float(level.dies.std(ddof=1)) if len(level.dies) > 1 else None
        if level.resolved:
            for method, gain in noise.gains.items():
                row[f"id_over_gm_{method}"] = plain(gain.ratio[resolved])
            if "rsd_free" in noise.gains:
                gm = noise.gains["rsd_free"].gm[resolved] if spectrum.kind == "sid" else 1.0
                row["svg"] = plain(level.fit.kf.value / gm**2) if gm else None
            resolved += 1
        rows.append(row)
    return rows


def _methods(data: Measurements, fits: Fits) -> dict[str, dict[str, Record]]:
    methods: dict[str, dict[str, Record]] = {}
    if dc := fits.dc:
        methods["series_resistance"] = {"card": {"method": dc.rsd_method}}
        if dc.regression:
            methods["series_resistance"]["y_function"] = record(dc.regression)
    offsets: dict[str, Record] = {
        describe(device.site): {"offset": offset.value, "offset_stderr": offset.stderr}
        for device in data.devices
        if (offset := device.drain_offset)
    }
    if offsets:
        methods["drain_offset"] = offsets
    if fits.noise:
        methods["noise"] = {name: record(line) for name, line in fits.noise.methods.items()}
    if fits.noise and fits.noise.white:
        methods["white_noise"] = {"floor": record(fits.noise.white)}
    if fits.noise and fits.noise.left_out:
        methods["left_out_spectra"] = {
            label(x.level.point): {
                "files": plain([die.source for die in x.level.point.dies]),
                "factor": x.factor,
                "cause": x.cause,
            }
            for x in fits.noise.left_out
        }
    if fits.noise and fits.noise.diagnosis:
        methods["origin"] = {"verdict": origin_record(fits.noise.diagnosis)}
    if fits.aging:
        methods["aging"] = {"fit": record(fits.aging.goodness)}
    return methods


def _noise_by_size(noise: NoiseModel) -> NoiseBySize | None:
    sizes = [
        asdict(site) | {"parameters": {k: Parameter.of(v, CARD[k].unit) for k, v in own.items()}}
        for site, own in sorted(noise.by_site.items(), key=lambda item: (item[0].l, item[0].w))
    ]
    common = {name: noise.parameters[name].value for own in noise.by_site.values() for name in own}
    fields = {"sizes": sizes, "common": common, "pivot": noise.pivot}
    return NoiseBySize.model_validate(fields) if sizes else None


def _track(track: Track) -> LorentzianTrack:
    tables = {name: plain(values) for name, values in vars(track).items() if name != "site"}
    return LorentzianTrack(w=track.site.w, l=track.site.l, **tables)


def _aging(model: AgingModel) -> Aging:
    law, modes = model.law, {name: mode.tolist() for name, mode in model.modes.items()}
    return Aging(
        stress_vg=law.stress_vg, relax_vg=law.relax_vg, temperature=law.temperature, modes=modes
    )


def assemble_card(loader: Loader, data: Measurements, fits: Fits) -> Card:
    """The card of a study."""
    study, noise = loader.study, fits.noise
    sites = [point.site for point in data.noise] or [device.site for device in data.devices]
    sites = [reference_group(fits.groups).condition.site] if fits.aging else sites
    reference = Counter(sites).most_common(1)[0][0] if sites else None
    warnings = [*loader.warnings]
    for part in (fits.dc, fits.noise, fits.aging):
        warnings += part.warnings if part else ()
    return Card(
        format_version=FORMAT_VERSION,
        name=study.name,
        polarity=study.polarity,
        synthetic=study.synthetic,
        parameters=_parameters(study, fits),
        devices=[_device(fit, fits.dc) for fit in fits.dc.devices] if fits.dc else [],
        reference={"w": reference.w, "l": reference.l} if reference else {},
        noise_law=NoiseLaw(trap=noise.trap, mobility=noise.mobility) if noise else NoiseLaw(),
        noise_by_size=_noise_by_size(noise) if noise else None,
        lorentzians=[_track(track) for track in fits.noise.tracks] if fits.noise else [],
        aging=_aging(fits.aging) if fits.aging else None,
        validity=_validity(data, fits),
        methods=_methods(data, fits),
        spectra=_spectra(fits.noise) if fits.noise else [],
        inputs=list(loader.inputs.values()),
        warnings=list(dict.fromkeys(warnings)),
    )

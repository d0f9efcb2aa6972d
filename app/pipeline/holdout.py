"""Refits without some of the data, and has the simulator predict what was left out.

A refit starts from what the run has already read and analysed: the sweeps, the parts of each
spectrum and the defects of each trace. Its card holds only what its prediction needs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from trapcard.common.arrays import Mask
from trapcard.common.units import engineering
from trapcard.extraction.aging.model import fit_aging
from trapcard.extraction.dc.full_range import DcModel, fit_dc
from trapcard.extraction.dc.size_scatter import size_scatter
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.methods import CARD_METHOD, in_overdrive
from trapcard.extraction.noise.model import NoiseModel, fit_screened
from trapcard.extraction.options import FitOptions
from trapcard.measurements.campaign import Group
from trapcard.measurements.types import Curve, Device, describe
from trapcard.modelcards.card import Card
from trapcard.physics.scaling import Site, base_temperature
from trapcard.pipeline import splits
from trapcard.pipeline.assembly import assemble_card
from trapcard.pipeline.campaign import Campaign
from trapcard.pipeline.fitting import DefectFits, Fits, fit_options, tunnel_length
from trapcard.pipeline.noise_cases import noise_cases
from trapcard.pipeline.splits import InteriorSize, Split
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks import holdout
from trapcard.spice_tests.checks.outcome import Check, Comparison, Kind, judge, skipped
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.study.loading import Measurements

#: The `Check.model` of these checks. It is a SPICE model, but not the one that is written.
MODEL = "refit"
#: A Lorentzian is one device's own trap, which no other size predicts. So a size is compared where
#: those add less than this share to its flicker noise. The value was chosen.
_MAX_LORENTZIAN_SHARE = 0.25


@dataclass(frozen=True)
class _Refit:
    """What every refit needs. `dc` is the fit of all the sweeps."""

    measurements: Measurements
    dc: DcModel
    simulator: Simulator

    @property
    def options(self) -> FitOptions:
        return fit_options(self.measurements.study)

    def device(self, site: Site) -> Device:
        return next(device for device in self.measurements.devices if device.site == site)

    def bench(
        self, dc: DcModel, noise: NoiseModel | None = None, defects: DefectFits | None = None
    ) -> tuple[Bench, Card]:
        """The card of these fits alone, and its SPICE model in the simulator."""
        devices = tuple(self.device(fit.site) for fit in dc.devices)
        seen = replace(self.measurements, devices=devices, noise=(), inputs=(), warnings=())
        card = assemble_card(seen, Fits(dc, noise, Campaign(), defects or DefectFits()))
        return Bench(Model.spice(card), self.simulator), card


@dataclass(frozen=True)
class _Trial:
    """One refit and its checks. `label` says what is left out."""

    kind: Kind
    group: str
    label: str
    predict: Callable[["_Trial"], list[Check]]

    def judged(self, bench: Bench, compare: Callable[[], Mapping[str, Comparison]]) -> list[Check]:
        """A check for each comparison. Its key, unless that is empty, ends the check's name."""
        found: dict[str, Comparison] = {}

        def comparisons() -> list[Comparison]:
            found.update(compare())
            return list(found.values())

        checks = judge(bench, self.kind, self.label, comparisons)
        return [
            self._named(check, part) for check, part in zip(checks, found or [""], strict=False)
        ]

    def checks(self) -> list[Check]:
        """The outcome. A refit that breaks says nothing of the full card, and is skipped."""
        try:
            return self.predict(self)
        except Exception as error:  # whatever it is, it must not cost the user the run
            reason = f"the refit without it failed: {str(error) or type(error).__name__}"
            return [self._named(skipped(MODEL, self.kind, self.label, reason), "")]

    def _named(self, check: Check, part: str) -> Check:
        name = f"{self.group} {self.label}" + f", {part}" * bool(part)
        return replace(check, name=name, model=MODEL, group=self.group)


def held_out_checks(
    measurements: Measurements, fits: Fits, simulator: Simulator
) -> tuple[Check, ...]:
    """Predict a size, some biases and the longest stress, each from a fit that did not see it.

    There is no check where the study has too few data to leave any out.
    """
    if fits.dc is None:
        return ()
    refit = _Refit(measurements, fits.dc, simulator)
    trials = _sweep_trials(refit)
    if fits.noise and CARD_METHOD in fits.noise.methods:
        trials += _noise_trials(refit, fits.noise.levels)
    trials += _stress_trials(refit, fits.defects.groups)
    return tuple(check for trial in trials for check in trial.checks())


def _sweep_trials(refit: _Refit) -> list[_Trial]:
    """An interior size, and one bias of the shortest device that has enough of them."""
    sites, trials = [fit.site for fit in refit.dc.devices], []
    if size := splits.interior_size(sites):
        predict = partial(_predict_size, refit, size)
        trials.append(_Trial("dc", holdout.SIZE, f"sweeps of {describe(size.site)}", predict))
    temperature = base_temperature(sites)
    for device in (refit.device(site) for site in sites if site.temperature == temperature):
        if curves := splits.split_sweeps(device):
            label = f"sweeps at {_missing_bias(curves)} of {describe(device.site)}"
            predict = partial(_predict_sweeps, refit, device, curves)
            return [*trials, _Trial("dc", holdout.BIAS, label, predict)]
    return trials


def _missing_bias(curves: Split[Curve]) -> str:
    first = curves.left_out[0]
    if any(curve.vb == first.vb for curve in curves.kept):
        return f"Vd={first.held:.4g} V"
    return f"Vb={first.vb:.4g} V"


def _predict_size(refit: _Refit, size: InteriorSize, trial: _Trial) -> list[Check]:
    """The neighbours give their own Rsd, as the full fit's rests on the size left out too."""
    study, device = refit.measurements.study, refit.device(size.site)
    neighbours = [refit.device(site) for site in size.neighbours]
    bench, card = refit.bench(fit_dc(neighbours, study.rsd_w, refit.options))
    row = [refit.dc.nearest(site) for site in size.row]
    scatter = size_scatter(refit.dc.nearest(size.site), row, study.eot)
    allowance = holdout.Allowance(scatter.vt, scatter.gain, floor_factor=max(size.difficulty, 1.0))
    arguments = (bench, card, device, trial.group, allowance, study.fit.min_current)
    return trial.judged(bench, partial(holdout.compare_sweeps, *arguments))


def _predict_sweeps(
    refit: _Refit, device: Device, curves: Split[Curve], trial: _Trial
) -> list[Check]:
    """Rsd is that of the full fit. It comes from the linear curves, which are never left out."""
    options, reduced = refit.options, replace(device, curves=tuple(curves.kept))
    bench, card = refit.bench(fit_dc([reduced], refit.dc.rsd_w.value, options))
    left_out = replace(device, curves=tuple(curves.left_out))
    arguments = (bench, card, left_out, trial.group, holdout.Allowance(), options.min_current)
    return trial.judged(bench, partial(holdout.compare_sweeps, *arguments))


def _noise_trials(refit: _Refit, levels: Sequence[BiasLevel]) -> list[_Trial]:
    """Only spectra inside the study's range of gate bias are the card's to predict."""
    inside = in_overdrive(levels, refit.dc, refit.options.noise_overdrive)
    levels, trials = [level for level, wanted in zip(levels, inside, strict=True) if wanted], []
    if sizes := splits.split_noise_sizes(levels):
        label = f"spectra of {describe(sizes.left_out[0].point.site)}"
        predict = partial(_predict_noise_size, refit, sizes)
        trials.append(_Trial("noise", holdout.SIZE, label, predict))
    if biases := splits.split_noise_biases(levels):
        gates = ", ".join(f"{level.point.spectrum.vg:.3g}" for level in biases.left_out)
        point = biases.left_out[0].point
        label = f"spectra at Vg={gates} V Vd={point.spectrum.vd:.3g} V of {describe(point.site)}"
        predict = partial(_predict_noise_biases, refit, biases)
        trials.append(_Trial("noise", holdout.BIAS, label, predict))
    return trials


def _noise_bench(refit: _Refit, levels: Sequence[BiasLevel]) -> tuple[Bench, Card]:
    """The sweeps all stay in: it is the noise that is predicted, and not gm."""
    study, dc = refit.measurements.study, refit.dc
    length = tunnel_length(study)
    kept = NoiseModel(tuple(levels), left_out=(), warnings=())
    noise = fit_screened(kept, dc, study.eot, length, study.omega, refit.options, study.polarity)
    return refit.bench(dc, noise)


def _predict_noise_biases(refit: _Refit, levels: Split[BiasLevel], trial: _Trial) -> list[Check]:
    """A further spectrum may miss the model as the fitted ones of its device do."""
    bench, card = _noise_bench(refit, levels.kept)
    devices, site = refit.measurements.devices, levels.left_out[0].point.site
    fitted = noise_cases(levels.kept, devices, card)[site]
    unseen = noise_cases(levels.left_out, devices, card)[site]

    def compare() -> dict[str, Comparison]:
        scatter = holdout.level_scatter(bench, fitted)
        return {"": holdout.compare_spectra(bench, card, unseen, trial.group, scatter)}

    return trial.judged(bench, compare)


def _predict_noise_size(refit: _Refit, levels: Split[BiasLevel], trial: _Trial) -> list[Check]:
    """A further size may miss the model by the card's `flicker_spread`."""
    bench, card = _noise_bench(refit, levels.kept)
    (cases,) = noise_cases(levels.left_out, refit.measurements.devices, card).values()
    unseen = [
        replace(case, used=used)
        for case, level in zip(cases, levels.left_out, strict=True)
        if (used := case.used & _without_lorentzians(level)).any()
    ]
    if not unseen:
        return []
    spread, dof = card.parameters.get("flicker_spread"), math.inf
    if spread and spread.stderr:  # it is then the scatter between the sizes
        dof = (spread.value / spread.stderr) ** 2 / 2
    arguments = (bench, card, unseen, trial.group, spread.value if spread else 0.0, dof)
    return trial.judged(bench, lambda: {"": holdout.compare_spectra(*arguments)})


def _without_lorentzians(level: BiasLevel) -> Mask:
    f = level.point.spectrum.f
    return level.fit.bumps(f) < _MAX_LORENTZIAN_SHARE * level.fit.flicker(f)


def _stress_trials(refit: _Refit, campaign: Sequence[Group]) -> list[_Trial]:
    groups = splits.split_stresses(campaign)
    if not groups:
        return []
    seen = max(map(splits.stress_length, groups.kept))
    label = f"beyond {engineering(float(f'{seen:.2g}'), 's')}"
    return [_Trial("aging", holdout.STRESS, label, partial(_predict_stress, refit, groups))]


def _predict_stress(refit: _Refit, groups: Split[Group], trial: _Trial) -> list[Check]:
    """If the refit has set the fresh transfer curve aside, only changes along a trace count."""
    aging = fit_aging(groups.kept, refit.measurements.study.eot)
    bench, card = refit.bench(refit.dc, defects=DefectFits(groups.kept, aging))
    same_zero = groups.kept if aging.goodness.absolute else ()

    def compare() -> dict[str, Comparison]:
        return {
            group.condition.label: holdout.compare_stress(bench, card, group, same_zero)
            for group in groups.left_out
        }

    return trial.judged(bench, compare)

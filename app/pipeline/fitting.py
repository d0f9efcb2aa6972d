"""The extraction stage: from measurements to fitted parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from trapcard.batch.journal import Batch
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.aging.model import AgingModel, fit_aging
from trapcard.extraction.aging.telegraph import fit_rtn
from trapcard.extraction.dc.full_range import DcModel, fit_dc
from trapcard.extraction.noise.diagnosis import Diagnosis
from trapcard.extraction.noise.model import NoiseModel, fit_noise
from trapcard.extraction.options import FitOptions
from trapcard.extraction.spectroscopy.levels import FollowedTrap, mean_dependence
from trapcard.measurements.campaign import Group
from trapcard.physics.parameters import GLOBAL
from trapcard.pipeline.campaign import Campaign, analyse_campaign
from trapcard.pipeline.damage_fits import DamageFits, fit_damage
from trapcard.pipeline.followed import all_traps
from trapcard.study.loading import Measurements, load_measurements
from trapcard.study.schema import Study


@dataclass(frozen=True)
class DefectFits:
    """The BTI law and the RTN parameters that `groups` gave, or in `warnings` why none."""

    groups: Sequence[Group] = ()
    aging: AgingModel | None = None
    rtn: Mapping[str, Estimate] | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fits:
    """The result of each kind of measurement; None or empty where the study has none."""

    dc: DcModel | None
    noise: NoiseModel | None
    campaign: Campaign
    defects: DefectFits
    damage: DamageFits = field(default_factory=DamageFits)


def fit_measurements(measurements: Measurements, batch: Batch) -> Fits:
    """Fit the sweeps first: noise and traces both need the transistor's gm."""
    dc = _fit_sweeps(measurements)
    noise = _fit_spectra(measurements, dc)
    campaign = analyse_campaign(measurements, dc.transistors if dc else None, batch)
    defects = _fit_defects(campaign.groups, measurements.study.eot)
    defects = _with_rtn_dependence(defects, all_traps(campaign.followed))
    damage = fit_damage(campaign, dc, defects.aging, measurements.study.eot)
    return Fits(dc, noise, campaign, defects, damage)


def diagnose_study(study: Study) -> Diagnosis | None:
    """The verdict on a study's flicker noise, for which its traces are not needed."""
    measurements = load_measurements(
        study.model_copy(update={"recovery": [], "stress": [], "rtn": []})
    )
    noise = _fit_spectra(measurements, _fit_sweeps(measurements))
    return noise.diagnosis if noise else None


def fit_options(study: Study) -> FitOptions:
    """The study's fit windows."""
    return FitOptions(**study.fit.model_dump())


def tunnel_length(study: Study) -> float:
    """The study's tunnelling length [m], or else the usual one."""
    return study.tunnel_length or GLOBAL["tunnel_length"].default


def _fit_sweeps(measurements: Measurements) -> DcModel | None:
    if not measurements.devices:
        return None
    study = measurements.study
    return fit_dc(measurements.devices, study.rsd_w, fit_options(study))


def _fit_spectra(measurements: Measurements, dc: DcModel | None) -> NoiseModel | None:
    if not measurements.noise:
        return None
    study = measurements.study
    length = tunnel_length(study)
    options = fit_options(study)
    return fit_noise(
        measurements.noise, dc, study.eot, length, study.omega, options, study.polarity
    )


def _fit_defects(groups: Sequence[Group], eot: float) -> DefectFits:
    if not groups:
        return DefectFits()
    try:
        aging = fit_aging(groups, eot)
        return DefectFits(groups, aging, fit_rtn(groups, aging.law.area))
    except DataError as error:
        return DefectFits(warnings=(f"no aging model: {error}",))


def _with_rtn_dependence(defects: DefectFits, traps: Sequence[FollowedTrap]) -> DefectFits:
    """The followed traps tell how the population of the recovery traces moves with the bias."""
    if not traps:
        return defects
    if not (defects.aging and defects.rtn):
        warning = (
            "the followed traps are in defects.followed.csv but not on the card, whose RTN needs "
            "at least five traps in [[recovery]] traces"
        )
        return replace(defects, warnings=(*defects.warnings, warning))
    law = defects.aging.law
    return replace(
        defects, rtn={**defects.rtn, **mean_dependence(traps, law.relax_vg, law.temperature)}
    )

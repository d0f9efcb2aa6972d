"""gm/Id and gm/gds, on curves whose true ratios are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from trapcard.measurements.types import Curve
from trapcard.physics.scaling import Site
from trapcard.report.small_signal_charts import ratio_charts
from trapcard.spice_tests.benches import Simulated

from support.tools import near

SITE, SLOPE, EARLY = Site(2e-6, 5e-7, 300.0), 0.08, 5.0
VG, VD = np.arange(0, 1.21, 0.02), np.arange(0.02, 1.21, 0.02)


def current(vg, vd, early=EARLY):
    """A saturated transistor, by the EKV interpolation."""
    return 1e-6 * np.logaddexp(0, (vg - 0.4) / SLOPE) ** 2 * (1 + vd / early)


def true_efficiency(per_square, vd):
    root = np.sqrt(per_square * SITE.w / SITE.l / (1e-6 * (1 + vd / EARLY)))
    return 2 * -np.expm1(-root) / (SLOPE * root)


def transfer(vd, noise=0.0):
    scatter = np.random.default_rng(round(100 * vd)).normal(1, noise, len(VG))
    return Curve("vg", VG, np.full(len(VG), vd), 0.0, current(VG, vd) * scatter)


def output(vg):
    return Curve("vd", np.full(len(VD), vg), VD, 0.0, current(vg, VD))


def charts(curves, early=EARLY, **keywords):
    simulated = Simulated()
    for curve in curves:
        for vg, vd in zip(curve.vg.tolist(), curve.vd.tolist(), strict=True):
            simulated.currents[SITE, vg, vd, 0.0] = current(vg, vd, early)
    dc = SimpleNamespace(devices=[SimpleNamespace(site=SITE, curves=(transfer(0.05), *curves))])
    return list(ratio_charts(dc, simulated, None, **keywords))


def test_gm_over_id_is_true_and_differenced_alike():
    measured, simulated = charts([transfer(1.0)])[0].panels[1].series
    assert len(measured.x) > 40
    assert measured.y == near(true_efficiency(measured.x, 1.0), 0.005)
    assert (simulated.x, simulated.y) == (near(measured.x, 1e-12), near(measured.y, 1e-12))


WAYS = {
    "crossing": [transfer(0.6), output(0.35), output(0.67), output(1.0)],
    "close outputs": [output(vg) for vg in (0.4, 0.45, 0.5, 0.55)],
    "close transfers": [transfer(0.55), transfer(0.65)],
}


@pytest.mark.parametrize("way", WAYS)
def test_gm_over_gds_is_true_and_shows_a_wrong_model(way):
    (panel,) = charts(WAYS[way], early=2 * EARLY)[1].panels
    measured, simulated = panel.series
    assert len(measured.x) >= 3
    assert measured.y == near(true_efficiency(measured.x, 0.6) * (EARLY + 0.6), 0.01)
    assert simulated.y / measured.y == near((2 * EARLY + 0.6) / (EARLY + 0.6), 1e-3)


@pytest.mark.parametrize(
    "curves",
    [
        [],
        [transfer(0.6), transfer(1.2)],
        [output(0.5), output(0.8)],
        [transfer(0.6, noise=0.02), transfer(0.62, noise=0.02)],
    ],
    ids=["linear only", "distant drains", "distant gates", "lost in noise"],
)
def test_without_both_slopes_a_sentence_stands_for_gm_over_gds(curves):
    assert charts(curves)[1].startswith("gm/gds is not drawn")


def test_a_second_model_has_charts_of_its_own():
    drawn = charts(WAYS["crossing"], model="BSIM4", prefix="native-")
    assert [chart.name for chart in drawn] == ["native-gm-id", "native-gm-gds"]
    assert all("BSIM4" in chart.title for chart in drawn)

"""The quick ways to quantiles and to the sum of the defects give what the plain ways do."""

import numpy as np
import pytest

from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.ordering import distinct, quantiles
from trapcard.extraction.traces.residual import signal_of_defects
from trapcard.extraction.traces.results import Defect

from support.tools import near


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_quantiles_and_distinct_values_are_those_of_numpy(count):
    values, shares = np.random.default_rng(0).integers(1, 300, count), (0, 0.003, 0.5, 0.997, 1)
    assert quantiles(values, *shares) == near(np.quantile(values, shares), 1e-12)
    assert np.array_equal(distinct(values), np.unique(values))


def test_the_signal_of_defects_is_the_sum_of_their_parts():
    t = np.arange(1.0, 11)
    trace = PreparedTrace(t, np.zeros(len(t)), scale=2.0, min_variance=0.0, hum=())
    switches = np.array([1.5, 4.5, 9.5])
    defects = [
        Defect("bti", Estimate(4.5), Estimate(3.0)),
        Defect("rtn", Estimate(1.5), Estimate(8.0), high=True, switches=switches),
    ]
    assert np.array_equal(signal_of_defects(trace, defects), sum(d.part(t) for d in defects) / 2)

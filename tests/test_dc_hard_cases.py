"""DC on devices and set-ups that are not the textbook's."""

import numpy as np

import trapcard

from support.tools import DATA, needs_data, spice, write_study


@needs_data
def test_thick_oxide_devices_with_drain_extensions(tmp_path, spice_only):
    section = {"files": str(DATA / "sky130/nfet-5v/*.mdm"), "pattern": "_w{w}_l{l}_"}
    result = trapcard.run(write_study(tmp_path, eot="11.6nm", dc=[section]), tmp_path)
    linear = [check.error for check in spice(result.checks) if check.group == "linear"]
    assert result.passed
    assert len(linear) == 7
    assert np.median(linear) < 0.01
    assert max(linear) < 0.03

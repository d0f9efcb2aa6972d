"""Warnings are merged where they repeat, and the one that matters comes first."""

from trapcard.common.digest import digest

POOR = "the aging fit is poor (p = 1e-05): its laws do not describe the campaign"
RSD = "Rsd is assumed to be 0: it takes at least two lengths in strong inversion"


def test_remarks_on_many_files_and_devices_do_not_hide_one_on_the_model():
    files = [f"die {k}/id vg.csv: {k + 2} points in compliance left out" for k in range(40)]
    devices = [f"W=420 nm L={l} nm 300 K: no swing: too few points" for l in range(350, 420, 10)]
    broken = [f"left out t{k}.csv, line {k}: is empty. Check it." for k in range(3)]
    assert digest([*files, *devices, *broken, RSD, POOR, RSD]) == [
        POOR,
        "left out 3 files, such as t0.csv, line 0: is empty. Check it.",
        RSD,
        "40 files, such as die 0/id vg.csv: 2 points in compliance left out",
        "7 devices, such as W=420 nm L=350 nm 300 K: no swing: too few points",
    ]


def test_what_differs_is_kept_apart():
    warnings = [
        *(f"gm has step-like valleys every 70 mV at Vd = {vd} V" for vd in (0.1, 0.2, 0.3)),
        "a.csv: has no header",
        "b.csv: has no header",
        "c.csv: has a reversed sweep",
    ]
    assert digest(warnings) == warnings

"""Spectra as laboratories hand them in: by current, behind a gain, and in any unit."""

import numpy as np
import pytest

import trapcard
from trapcard.common.errors import InputError
from trapcard.measurements.spectra import read_spectra
from trapcard.study.loading import load_measurements

from support.tools import DATA, cli, near, needs_data, write_csv, write_study

F = np.logspace(1, 6, 101)
SVG = 1e-11 / F + 1e-17
GAIN = 40 / np.hypot(1, F / 1e5)
BIAS = {"w": "10um", "l": "1um", "vd": 0.6}


def columns(path, *values, header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(values), "%.9g", "\t", header=header, comments="")
    return path


def loaded(folder, *sections, **keys):
    study = write_study(folder, noise=[BIAS | section for section in sections], **keys)
    measurements = load_measurements(trapcard.load_study(study))
    return [point.spectrum for point in measurements.noise], measurements


@pytest.mark.parametrize(
    ("values", "header", "hints"),
    [
        (1e9 * np.sqrt(SVG), "", {"unit": "nV/sqrt(Hz)"}),
        (1e9 * np.sqrt(SVG), "", {"unit": "nV/√Hz", "amplitude": True}),
        (1e9 * np.sqrt(SVG), "f\tnoise (V)", {"unit": "nV/rtHz"}),
        (np.sqrt(SVG), "f\tSvg (V/sqrt(Hz))", {"amplitude": True}),
        (10 * np.log10(SVG), "", {"unit": "dB"}),
        (10 * np.log10(SVG), "f\tmagnitude", {"unit": "dBV/sqrt(Hz)"}),
        (10 * np.log10(SVG / 50 / 1e-3), "f\tpsd (dBm/Hz)", {}),
    ],
)
def test_amplitude_power_or_decibels(tmp_path, values, header, hints):
    path = columns(tmp_path / "a.txt", F, values, header=header)
    assert read_spectra(path, trapcard.Hints(**hints))[0].psd == near(SVG, 1e-6)


def test_a_wrong_unit_gets_one_message(tmp_path):
    path = columns(tmp_path / "a.txt", F, SVG)
    done = cli("spectrum", path, "--unit", "volts")
    assert (done.returncode, "'volts' is no unit of noise" in done.stderr) == (2, True)
    with pytest.raises(InputError, match=r"line \d+: .*'volts' is no unit of noise"):
        loaded(tmp_path, {"files": "a.txt", "unit": "volts"})


def test_the_current_comes_from_a_key_a_column_or_a_pattern(tmp_path):
    write_csv(tmp_path / "key.csv", f=F, svg=SVG)
    write_csv(
        tmp_path / "column.csv", id=np.repeat([-2e-6, -3e-6], 101), f=[*F, *F], svg=[*SVG, *SVG]
    )
    for name in ("0p5mA", "250uA"):
        write_csv(tmp_path / name / "n.csv", f=F, svg=SVG)
    spectra, _ = loaded(
        tmp_path,
        {"files": "key.csv", "id": "-1uA", "vb": 0.5},
        {"files": "column.csv"},
        {"files": "*/n.csv", "pattern": "{id}/"},
        polarity="p",
    )
    assert sorted(s.id for s in spectra) == near([1e-6, 2e-6, 3e-6, 250e-6, 500e-6], 1e-9)
    assert all(s.by_current for s in spectra)
    assert min(s.vb for s in spectra) == -0.5
    with pytest.raises(InputError, match="Give `vg` in its section, or the drain current as `id`"):
        loaded(tmp_path, {"files": "key.csv"})


@pytest.mark.parametrize(
    ("values", "header", "keys", "kind"),
    [
        (20 * np.log10(GAIN), "f\tgain (dB)\tphase", {}, "svg"),
        (20 * np.log10(GAIN), "f\tgain_dB", {"density": "sid"}, "sid"),
        (20 * np.log10(GAIN), "", {"gain_unit": "dB"}, "svg"),
        (GAIN, "f\tgain", {"density": "svg"}, "svg"),
        (GAIN, "Frequency\tMagnitude (V/V)", {}, "svg"),
        (GAIN / 1e3, "f\tgain (kohm)", {}, "sid"),
        (GAIN / 1e3, "f\tgain (V/mA)", {}, "sid"),
    ],
)
def test_gain_and_background_as_files(tmp_path, values, header, keys, kind):
    columns(tmp_path / "gain.txt", F, values, *[-F / 1e5] * ("phase" in header), header=header)
    columns(tmp_path / "out.txt", F, np.sqrt(SVG * GAIN**2 + 1e-15))
    columns(tmp_path / "set-up.txt", F[::2], np.sqrt(1e-15 + 0 * F[::2]))
    section = {"files": "out.txt", "gain": "gain.txt", "background": "set-up.txt", "id": "1mA"}
    (spectrum,), measurements = loaded(tmp_path, section | {"amplitude": True} | keys)
    assert spectrum.kind == kind
    assert spectrum.psd - spectrum.background == near(SVG, 1e-5)
    assert len(measurements.inputs) == 3


@pytest.mark.parametrize("name", ["tf.txt", "*/tf.txt", "{id}/tf.txt"])
def test_each_spectrum_finds_its_own_gain_and_one_file_shows_the_unit_of_all(tmp_path, name):
    for current, scale in (("1mA", 0.1), ("9mA", 0.9)):
        columns(
            tmp_path / current / "tf.txt", F, 20 * np.log10(scale * GAIN), header="f\tMagnitude"
        )
        columns(tmp_path / current / "out.txt", F, SVG * (scale * GAIN) ** 2)
    section = {"files": "*/out.txt", "pattern": "{id}/", "gain": name}
    assert [s.psd for s in loaded(tmp_path, section)[0]] == [near(SVG, 1e-5)] * 2
    with pytest.raises(InputError, match=r"tf\.txt: .* is in dB or a ratio\. Give gain_unit"):
        loaded(tmp_path, section | {"files": "9mA/out.txt"})


def test_a_number_is_still_a_gain(tmp_path):
    columns(tmp_path / "out.txt", F, SVG * 1e6)
    section = {"files": "out.txt", "vg": 0.5}
    for keys, kind in (({"gain": "1k"}, "sid"), ({"gain": "60 dB", "density": "svg"}, "svg")):
        (spectrum,), _ = loaded(tmp_path, section | keys)
        assert (spectrum.kind, spectrum.psd) == (kind, near(SVG, 1e-6))


def test_one_bad_spectrum_or_gain_is_left_out(tmp_path):
    for name in "abc":
        write_csv(tmp_path / f"{name}.csv", f=F, svg=SVG)
    (tmp_path / "b.csv").write_text("f,svg\n")
    (tmp_path / "gain.txt").write_text("f,gain\n1,2\n2,broken\n3,4\n")
    sections = [{"files": f"{name}.csv", "id": k + 1e-3} for k, name in enumerate("abc")]
    spectra, measurements = loaded(tmp_path, *sections[:2], sections[2] | {"gain": "gain.txt"})
    assert len(spectra) == 1
    assert measurements.warnings[0].startswith("left out b.csv")
    assert measurements.warnings[1].startswith("left out c.csv, because of gain.txt, line 3")


@needs_data
def test_an_analysers_own_files_give_the_laboratorys_spectra(tmp_path):
    folder = DATA / "noise-28nm/nmos/N4-200-180"
    section = {"pattern": "/{id}/", "amplitude": True, "density": "svg"}
    raw = {"files": f"{folder}/*/noise_N*", "gain": "fdt_*", "background": "fondo_*"}
    ours, theirs = (
        loaded(tmp_path, section | own)[0] for own in (raw, {"files": f"{folder}/*/noise_in.txt"})
    )
    for one, other in zip(ours, theirs, strict=True):
        band = (one.f > 1e3) & (one.f < 1e7)
        ratio = (one.psd - one.background) / np.interp(one.f, other.f, other.psd)
        assert np.median(ratio[band]) == near(1, 0.02)

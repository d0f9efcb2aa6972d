import pytest

import trapcard
from trapcard.common.errors import InputError
from trapcard.common.files import replacing
from trapcard.study.loading import load_measurements

from support.finfet import write_family
from support.tools import write_study

STUDY = """name = "dut"
polarity = "n"
eot = "1.2nm"
[[dc]]
files = "a.csv"
w = "1um"
[[dc]]
files = "b.csv"
w = "2um"
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"2um"', "2", 'line 9: dc #2 w: 2 m is not between .* as in "44nm"'),
        ('"2um"', '"2uV"', "line 9: .*'2uV' is not a number in m"),
        ('"2um"', "2um", "line 9: is not valid TOML"),
        ('files = "b', 'file = "b', "line 8: unknown key 'file'. Did you mean 'files'"),
        ('eot = "1.2nm"', "", "eot is missing"),
        ('"n"', '"x"', "line 2: polarity"),
        ('"dut"', '"my dut"', "as in 'my_dut'"),
        ("", "", "no file matches 'a.csv'"),
    ],
)
def test_bad_studies_name_their_fault(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(InputError, match=message):
        trapcard.extract(tmp_path / "study.toml")


def test_a_name_that_exists_is_literal_and_so_is_the_folder(tmp_path):
    folder = tmp_path / "lot [3]"
    write_family(folder, gates=())
    (folder / "dc0" / "0.csv").rename(folder / "Id-Vg [(1) a].csv")
    for files in ("Id-Vg [(1) a].csv", "Id-Vg [(*) a].csv", str(folder / "Id-Vg [(1) a].csv")):
        study = write_study(folder, dc=[{"files": files, "w": "1um", "l": "1um", "vd": "30mV"}])
        measurements = load_measurements(trapcard.load_study(study))
        assert len(measurements.devices) == 1
        assert [file.path for file in measurements.inputs] == ["Id-Vg [(1) a].csv"]


def test_one_bad_file_is_listed_but_a_section_of_them_is_an_error(tmp_path):
    study = write_family(tmp_path, gates=())
    (tmp_path / "dc0" / "broken.csv").write_text("vg,id\n")
    card = trapcard.extract(study)
    assert len(card.devices) == len(card.inputs) == 3
    assert card.warnings[0].startswith("left out dc0/broken.csv")
    (tmp_path / "dc0" / "0.csv").unlink()
    with pytest.raises(InputError, match=r"broken\.csv"):
        trapcard.extract(study)


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    def interrupted():
        with replacing(tmp_path / "a") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

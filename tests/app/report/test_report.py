"""The report in a real browser, its exports, and results in a notebook."""

import base64
import csv
import io
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import trapcard
from trapcard.report.document import Front, build

from support.browser import each, show, start_browser
from support.circuits import NMOS, SINGLE, write
from support.finfet import LENGTHS, PAPER, VD, W
from support.tools import near, write_csv, write_study

pytestmark = pytest.mark.xdist_group("demo")
FIGURES = "transfer-1 gm-id y-function spectra-1 noise-sizes noise-lines noise-laws"
FIGURES += " trace-1 trace-2 trace-3 distributions maps forecast extrapolation lifetime"
FIGURES += " hot-carriers drain-voltage aged-sweeps"
ODD = "=<img src=x onerror=alert(1)> & $\\frac{ {{7}} 'µ' 日本"


@pytest.fixture(scope="module")
def browser():
    with start_browser() as started:
        yield started


@pytest.fixture
def report(demo):
    return demo[0] / "out" / "demo" / "report.html"


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_first_screen_says_whether_to_trust_the_model(browser, report, tmp_path):
    show(browser, shutil.copy(report, tmp_path / "alone.html"))
    (verdict,) = each(browser, "#verdict.good", "e.innerText")
    checks = json.loads((report.parent / "roundtrip.json").read_text())["checks"]
    assert f"{len(checks)} checks passed" in verdict
    assert "SYNTHETIC" in verdict
    bottoms = each(
        browser, "#check-groups, #parameters, #warnings", "e.getBoundingClientRect().bottom"
    )
    assert len(bottoms) == 3
    assert max(bottoms) < 900
    shown = {row[0]: row[1:] for row in each(browser, "#parameters tr", "e.innerText.split('\\t')")}
    omega = trapcard.load_card(report.parent / "card.json").parameters["omega"]
    assert tuple(map(float, shown["omega"][0].split("±"))) == near(
        (omega.value, omega.stderr), 0.05
    )
    assert (shown["omega"][2], shown["ea_capture"][2]) == ("fitted", "assumed")


@pytest.mark.parametrize("width", [700, 1366])
def test_every_figure_is_drawn_within_the_page(browser, report, width):
    show(browser, report, width)
    assert each(browser, "figure", "e.id") == FIGURES.split()
    boxes = each(browser, "figure > svg", "e.getBoundingClientRect().toJSON()")
    assert all(box["height"] > 150 and box["right"] <= width for box in boxes)
    assert min(each(browser, "figure > svg", "e.querySelectorAll('path, use').length")) > 50
    assert each(browser, "html", "e.scrollWidth") <= [width]


def test_it_prints(browser, report):
    show(browser, report)
    pdf = base64.b64decode(browser.print_page())
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 15


def test_downloads_are_the_exports_and_hold_the_measurements(browser, report):
    show(browser, report)
    links = dict(each(browser, "a[download]", "[e.download, e.href]"))
    assert {f"{name}.{end}" for name in FIGURES.split() for end in ("svg", "csv")} <= set(links)
    for name, address in links.items():
        content = base64.b64decode(address.partition(",")[2])
        assert content == (report.parent / "report" / name).read_bytes()
        if name.endswith(".svg"):
            assert ElementTree.parse(io.BytesIO(content)).getroot().tag.endswith("svg")
    vg, current = np.loadtxt(report.parent / "synthetic/dc_L44.csv", delimiter=",", skiprows=2).T
    drawn = rows(report.parent / "report" / "transfer-1.csv")
    for series, tolerance in (("0.232/0.044 µm", 1e-6), ("0.232/0.044 µm, ngspice", 0.01)):
        last = [row for row in drawn if (row["panel"], row["series"]) == ("Id", series)][-1]
        assert (float(last["x"]), float(last["y"])) == near(
            (vg[-1], current[-1] * 44 / 232), tolerance
        )


@pytest.mark.usefixtures("spice_only")
def test_a_failed_model_says_so_and_odd_names_stay_text(browser, tmp_path):
    vg, t = np.linspace(0, 1.1, 111), np.arange(1, 1001) * 0.01
    write_csv(
        tmp_path / f"{ODD}.csv", vg=vg, id=PAPER.current(vg + 0.04 * np.sin(20 * vg), LENGTHS[0])
    )
    write(tmp_path, "nothing", f"{ODD} bad.csv")
    noise = np.random.default_rng(0).normal(0, 2e-9, len(t))
    write_csv(tmp_path / f"{ODD}.txt", t=t, id=5e-6 + 1e-7 * (t > 3) + noise)
    size = {"w": W, "l": LENGTHS[0], "vd": VD}
    stress = {"files": "=*.txt", "vg": 0.5, "stress_vg": 2, "stress_time": 1, "gm": 4e-5}
    trapcard.run(
        write_study(tmp_path, dc=[size | {"files": "=*.csv"}], recovery=[size | stress]), tmp_path
    )
    text = show(browser, tmp_path / "report.html")
    assert each(browser, "#verdict.bad", "e.innerText")[0].startswith("Do not trust this model")
    assert f"{ODD} bad.csv" in each(browser, "#warnings", "e.innerText")[0]
    assert f"{ODD}.txt" in each(browser, "#trace-1 h3", "e.innerText")[0]
    assert f"{ODD}.csv" in text
    assert each(browser, "img, script", "e.outerHTML") == []
    assert f"'{ODD}.csv" in [row["file"] for row in rows(tmp_path / "report" / "inputs.csv")]


def test_a_report_claims_no_simulation_that_did_not_run(report, tmp_path):
    shutil.copy(report.parent / "synthetic" / "noise.csv", tmp_path)
    noise = {"files": "noise.csv", "w": W, "l": LENGTHS[0], "vd": VD}
    trapcard.run(write_study(tmp_path, noise=[noise]), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "no check could run" in page
    assert "in ngspice" not in page
    assert rows(tmp_path / "report" / "spectra-1.csv")[0]["panel"] == "As measured"


def test_a_forecast_shows_its_yield_and_what_it_leans_on(browser, tmp_path):
    netlist, limits = write(tmp_path, SINGLE, "<b>&amp.cir"), {"current": (None, "+1%")}
    trapcard.age(netlist, {"nch": NMOS}, "10y", tmp_path, samples=40, limits=limits, jobs=1)
    assert "<b>&amp.cir" in show(browser, tmp_path / "report.html")
    (verdict,) = each(browser, "#verdict.doubtful", "e.innerText")
    assert f"{json.loads((tmp_path / 'aging.json').read_text())['yield']:.1%}" in verdict
    assert "assumed parameters: ea_capture" in verdict
    assert each(browser, "figure", "e.id") == ["measure-1", "shifts"]


def test_a_figure_that_fails_costs_only_itself():
    front = Front("title", "", "good", "verdict", False, [], [], [], [])
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        page = build(front, {"One": [lambda: [1 / 0], lambda: ["the next"]]}).html
    assert "could not be drawn" in page
    assert "the next" in page


def test_results_show_as_tables_in_a_notebook(report, family, tmp_path):
    data, card = report.parent / "synthetic", trapcard.load_card(report.parent / "card.json")
    odd = shutil.copy(data / "dc_L44.csv", tmp_path / "<i>.csv")
    results = {
        "eta_mean": card,
        "passed": family[1],
        "mean shift": trapcard.predict(card, stress_vg=2, stress_time=100),
        "Y-function": trapcard.analyse_dc(odd)[0],
        "&lt;i&gt;.csv": trapcard.inspect_file(odd),
        "gamma": trapcard.analyse_spectra(data / "noise.csv")[0],
        "correlated": trapcard.analyse_origin(family[0]),
        "current": trapcard.age(write(tmp_path, SINGLE), {"nch": NMOS}, "1y", samples=2, jobs=1),
    }
    for word, result in results.items():
        page = result._repr_html_()
        assert word in page
        assert ElementTree.fromstring(f"<div>{page}</div>").findall(".//td")

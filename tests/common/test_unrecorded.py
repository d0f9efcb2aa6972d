"""Folders as the first release left them, with no record of which files are ours."""

import base64
import os
import time

from trapcard.common.unrecorded import recognise

PNG = "\x89PNG tEXtSoftware\0Matplotlib version3 pHYs\0\0\x13\xfe"
AGED = "* title\n* a.cir after 1 y, with each transistor at\n*   its mean shift. What it uses\n"


def models(name):
    about = f"{name}: n-channel MOSFET, rendered by trapcard from its card\n"
    return {
        f"models/{name}.lib": f"* {about}",
        f"models/{name}.va": f"// {about}",
        f"models/{name}_va.lib": f"* The subcircuits of {name}.lib, on the Verilog-A module. Use",
        f"models/{name}_overlay.lib": f"* {name}_overlay: nch from pdk.lib, with the flicker noise "
        f"and aging of the card {name}.\n",
        f"models/{name}_bsim4.lib": "* A copy of nch from pdk.lib, with flicker noise refined "
        f"against the measurements behind the card\n*   {name}.\n",
        f"models/{name}_samples.lib": f"* Single devices drawn from the card {name}. Include",
    }


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode("latin-1"))


def test_our_files_are_told_from_the_users(tmp_path):
    copy = f'href="data:text/csv;base64,{base64.b64encode(b"1,2").decode()}"'
    page = f'<title>a: trapcard report</title> <a data-export="small.csv" {copy}>'
    page += f'<a data-export="edited.csv" {copy}> <span data-export="large.svg">'
    ours = models("a") | models("b_overlay")
    ours |= {"report.html": page, "report/small.csv": "1,2", "report/large.svg": "<svg>"}
    ours |= {"card.json": '{\n  "format_version": 1,', "aged_0.5y.cir": AGED + "pre_osdi aged_0_a"}
    ours |= {"aged_0_a": "", "t.traces.csv": "file,column,bti,rtn,", "t-plots/1-a.png": PNG}
    users = {
        "models/backup.lib": ours["models/a.lib"],
        "models/c.lib": models("c")["models/c.lib"],
        "models/a.osdi": "",
        "report/edited.csv": "1,3",
        "report/mine.csv": "",
        "devices.csv": "name,w,l",
        "aged_backup.cir": AGED,
        "aged_2y.cir": "* by hand",
        "aged_1_mine": "",
        "t-plots/2-photo.png": "\x89PNG",
    }
    put(tmp_path, ours | users)
    assert recognise(tmp_path).keys() == ours.keys()


def test_a_model_that_is_younger_than_the_rest_was_edited(tmp_path):
    put(tmp_path, models("a"))
    os.utime(tmp_path / "models/a.lib", (time.time() + 60,) * 2)
    assert models("a").keys() - recognise(tmp_path).keys() == {"models/a.lib"}

"""Running the command line, and finding the real measurements."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from .quick import needs_simulator

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("TRAPCARD_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set TRAPCARD_DATA to the public data")


def cli(*arguments, cwd=None, **environment):
    if arguments and arguments[0] in {"demo", "run", "check", "age", "trnoise"}:
        needs_simulator()
    done = subprocess.run(
        [sys.executable, "-m", "trapcard", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        check=False,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def messages(stderr):
    """The lines of standard error but for progress, whose number depends on the machine's speed."""
    return [line for line in stderr.splitlines() if not re.fullmatch(r"[^:]+: \d+ of \d+", line)]


def cli_json(*arguments, **keywords):
    done = cli(*arguments, "--json", **keywords)
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


def cli_seconds(*arguments, **keywords):
    """How long a command takes. One that fails has no time worth reporting."""
    start = time.perf_counter()
    cli(*arguments, **keywords).check_returncode()
    return time.perf_counter() - start


def near(value, rel):
    """Equal within a relative tolerance, and no absolute one."""
    return pytest.approx(value, rel=rel, abs=0)


def write_csv(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, rows, "%.9g", ",", header=",".join(columns), comments="")
    return path


def write_study(folder, **keys):
    """Lists of dicts become sections. Only the tests of the native card wait for its fit."""
    keys = {"native": False} | keys
    keys = {"name": "dut", "polarity": "n", "eot": "1.2nm", "temperature": 300} | keys
    tables = {k: v for k, v in keys.items() if isinstance(v, list | dict)}
    lines = [f"{k} = {json.dumps(v)}" for k, v in keys.items() if k not in tables and v is not None]
    for name, sections in tables.items():
        for section in sections if isinstance(sections, list) else [sections]:
            lines.append(f"[[{name}]]" if isinstance(sections, list) else f"[{name}]")
            lines += [f"{k} = {json.dumps(v)}" for k, v in section.items()]
    (folder / "study.toml").write_text("\n".join(lines) + "\n")
    return folder / "study.toml"


def spice(checks):
    return [check for check in checks if check.model == "spice"]


def edited(card, **values):
    """A card with other card-wide values."""
    changed = {k: card.parameters[k].model_copy(update={"value": v}) for k, v in values.items()}
    return card.model_copy(update={"parameters": card.parameters | changed})


def run_benchmarks(*parts):
    """Run the parts that the command line names, or all, each in a scratch folder and uncached."""
    os.environ["TRAPCARD_CACHE"] = "off"
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as scratch:
            by_name[name](Path(scratch))

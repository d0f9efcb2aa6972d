"""Writes a synthetic study whose true parameters are known."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes, require_folder, write_text
from trapcard.measurements.synthetic.hot_carriers import (
    DELAY,
    DEMO_CARRIERS,
    DRAIN_STRESSES,
    stressed_sweeps,
)
from trapcard.measurements.synthetic.technology import Technology
from trapcard.measurements.synthetic.traces import DEMO_DEFECTS, DEMO_TRAPS, stressed_device
from trapcard.measurements.types import Polarity
from trapcard.physics.scaling import Site
from trapcard.templates import fill

LABEL = "# SYNTHETIC data computed by trapcard. No device was measured."
WIDTH, LENGTHS, DRAIN = 232e-9, (44e-9, 70e-9, 90e-9), 0.03
STRESS_TIMES = (1, 30, 1000)


def _write_table(path: Path, columns: Mapping[str, Array]) -> None:
    pattern = ",".join(["%.7g"] * len(columns))
    rows = (pattern % row for row in zip(*(own.tolist() for own in columns.values()), strict=True))
    write_text(path, "\n".join([LABEL, ",".join(columns), *rows, ""]))


def write_synthetic_study(
    folder: Path | str,
    polarity: Polarity = "n",
    seed: int = 0,
    technology: Technology | None = None,
    devices: int = 25,
    hot_carriers: bool = False,
) -> Path:
    """Write a synthetic study whose true parameters are known, with its data.

    It has sweeps of three lengths with 0.1% noise, spectra of 50 averages, and recovery traces
    after each of three stress times. The study's header lists the true values.

    Parameters
    ----------
    folder : gets ``study.toml``, and the data in ``synthetic/``
    polarity : ``"n"`` or ``"p"``
    seed : picks the noise and the defects
    technology : the true DC and flicker-noise parameters; by default those of a FinFET
    devices : traces per stress time; with 0 the study has no BTI, and runs quickly
    hot_carriers : add sweeps between stresses at three gate and three drain voltages

    Returns
    -------
    The study's file.

    Examples
    --------
    >>> trapcard.write_synthetic_study("lab", polarity="p", devices=0).as_posix()
    'lab/study.toml'
    """
    folder, technology = Path(folder), technology or Technology()
    study = folder / "study.toml"
    require_folder(folder)
    if study.exists() and not read_bytes(study).startswith(LABEL.encode()):
        raise InputError("exists and is not a synthetic study", "Choose another folder.", study)
    rng, sign = np.random.default_rng(seed), 1 if polarity == "n" else -1
    sites = [Site(WIDTH, length, 300.0) for length in LENGTHS]
    for site in sites:
        curve = technology.curve(site, np.linspace(0, 1.1, 111), DRAIN, rng)
        columns = {"vg": sign * curve.vg, "id": sign * curve.id}
        _write_table(folder / "synthetic" / f"dc_L{site.l * 1e9:.0f}.csv", columns)
    f, gates = np.logspace(0, 4, 161), np.linspace(0.25, 1.05, 17)
    psd = [technology.spectrum(sites[0], vg, DRAIN, f, rng).psd for vg in gates]
    columns = {"vg": sign * gates.repeat(len(f)), "f": np.tile(f, len(gates)), "sid": np.ravel(psd)}
    _write_table(folder / "synthetic" / "noise.csv", columns)
    fresh = technology.curve(sites[0], np.linspace(0, 0.7, 701), DRAIN, rng, noise=0, floor=0)
    t, law = 0.01 * np.arange(1, 5001, dtype=float), DEMO_DEFECTS
    for stress_time, k in product(STRESS_TIMES, range(devices)):
        gate = law.relax_vg - stressed_device(t, stress_time, rng) + rng.normal(0, 2e-4, len(t))
        columns = {"t": t, "id": sign * np.interp(gate, fresh.vg, fresh.id)}
        _write_table(folder / "synthetic" / f"recovery_{stress_time}s_{k}.csv", columns)
    drain_stresses = DRAIN_STRESSES if hot_carriers else []
    for vg, vd in drain_stresses:
        columns = stressed_sweeps(technology, sites[0], (vg, vd), DRAIN, rng)
        signed = {name: columns[name] * sign for name in ("vg", "id")}
        _write_table(folder / "synthetic" / f"hot_{vg}V_{vd}V.csv", columns | signed)
    context = {
        "truth": asdict(technology)
        | asdict(law)
        | asdict(DEMO_TRAPS)
        | (DEMO_CARRIERS if hot_carriers else {}),
        "polarity": polarity,
        "sites": sites,
        "vd": sign * DRAIN,
    }
    aging = {"law": law, "sign": sign, "stress_times": STRESS_TIMES if devices else ()}
    aging |= {"drain_stresses": drain_stresses, "delay": DELAY}
    write_text(
        folder / "synthetic" / "pdk.lib", fill("studies/foundry.j2", polarity=polarity, sign=sign)
    )
    write_text(study, fill("studies/synthetic.j2", label=LABEL, **context, **aging))
    return study

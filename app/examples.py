"""Writes a synthetic study whose true parameters are known."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes, require_folder, write_text
from trapcard.measurements.synthetic import Technology
from trapcard.measurements.types import Polarity
from trapcard.physics.scaling import Site
from trapcard.templates import fill

LABEL = "# SYNTHETIC data computed by trapcard. No device was measured."
WIDTH, DRAIN = 232e-9, 0.03


def _write_table(path: Path, columns: Mapping[str, Array]) -> None:
    rows = (
        ",".join(f"{value:.7g}" for value in row) for row in zip(*columns.values(), strict=True)
    )
    write_text(path, "\n".join([LABEL, ",".join(columns), *rows, ""]))


def write_synthetic_study(
    folder: Path | str,
    polarity: Polarity = "n",
    seed: int = 0,
    technology: Technology | None = None,
    lengths: Sequence[float] = (44e-9, 70e-9, 90e-9),
) -> Path:
    """Write sweeps with 0.1% noise, spectra of 50 averages, and their study. Returns its path."""
    folder, technology = Path(folder), technology or Technology()
    study = folder / "study.toml"
    require_folder(folder)
    if study.exists() and not read_bytes(study).startswith(LABEL.encode()):
        raise InputError("exists and is not a synthetic study", "Choose another folder.", study)
    rng, sign = np.random.default_rng(seed), 1 if polarity == "n" else -1
    sites = [Site(WIDTH, length, 300.0) for length in lengths]
    for site in sites:
        curve = technology.curve(site, np.linspace(0, 1.1, 111), DRAIN, rng)
        columns = {"vg": sign * curve.vg, "id": sign * curve.id}
        _write_table(folder / "synthetic" / f"dc_L{site.l * 1e9:.0f}.csv", columns)
    f, gates = np.logspace(0, 4, 161), np.linspace(0.25, 1.05, 17)
    psd = [technology.spectrum(sites[0], vg, DRAIN, f, rng).psd for vg in gates]
    columns = {"vg": sign * gates.repeat(len(f)), "f": np.tile(f, len(gates)), "sid": np.ravel(psd)}
    _write_table(folder / "synthetic" / "noise.csv", columns)
    context = {
        "truth": asdict(technology),
        "polarity": polarity,
        "sites": sites,
        "vd": sign * DRAIN,
    }
    write_text(study, fill("studies/synthetic.j2", label=LABEL, **context))
    return study

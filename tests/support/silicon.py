"""The public 28 nm spectra, read and compared without the product's readers and checks."""

import re

import numpy as np

import trapcard
from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from .tools import DATA, ROOT

FOLDER, VD = DATA / "noise-28nm", 0.6
#: Thirds of a decade from 1 kHz to 1 MHz.
EDGES = np.logspace(3, 6, 10)


def example(folder, polarity):
    """The example study, on this machine's copy of the data, and with no native card."""
    text = "native = false\n" + (ROOT / "examples" / f"noise-28nm-{polarity}mos.toml").read_text()
    path = folder / f"{polarity}.toml"
    path.write_text(text.replace("../../shared/data", DATA.as_posix()))
    return path


def devices(polarity):
    """Each device's folder, by its site."""
    sizes = {
        d: re.findall(r"-(\d+)", d.name) for d in sorted((FOLDER / f"{polarity}mos").iterdir())
    }
    return {Site(float(f"{w}e-6"), float(f"{l}e-9"), 300.0): d for d, (w, l) in sizes.items()}


def spectra(folder):
    """Frequency and Svg by drain current. The one file in nV is brought to V."""
    for path in sorted(folder.glob("*uA/noise_in.txt")):
        f, amplitude = np.loadtxt(path).T
        kept = (f >= EDGES[0]) & (f < EDGES[-1]) & (amplitude > 0)
        scale = 1e-9 if np.median(amplitude[kept]) > 1e-3 else 1.0
        yield float(path.parent.name[:-2]) * 1e-6, f[kept], (scale * amplitude[kept]) ** 2


def band_errors(f, model, measured):
    """The mean of model over measured in each band, in dB."""
    band = np.searchsorted(EDGES, f, "right") - 1
    return np.bincount(band, 10 * np.log10(model / measured)) / np.bincount(band)


def error_db(card, site, folder, model=None):
    """The rms error of ngspice's gate-referred noise over a device's currents and bands."""
    bench, gates = Bench(model or Model.spice(card), find_ngspice()), np.linspace(-0.1, 0.8, 181)
    log_id = np.log(bench.currents(site, gates, 0 * gates + VD, 0 * gates))
    measured = list(spectra(folder))
    like = [Spectrum("svg", f, f, np.interp(np.log(i), log_id, gates), VD) for i, f, _ in measured]
    errors = [
        band_errors(f, simulated, svg)
        for (_, f, svg), simulated in zip(measured, bench.spectra(site, like), strict=True)
    ]
    return float(np.sqrt(np.mean(np.square(errors))))


def implied_nt(prefix):
    """The median Nt of the data set's own plain fits, for the devices whose names start so."""
    rows = np.genfromtxt(FOLDER / "reference.csv", delimiter=",", names=True, dtype=None)
    return float(np.median(rows["nt_1hz"][np.char.startswith(rows["device"], prefix)]))


def without_noise_of(study, site):
    """A study that lacks one size's spectra."""
    study = trapcard.load_study(study)
    kept = [s for s in study.noise if not np.allclose((s.w, s.l), (site.w, site.l), atol=0)]
    return study.model_copy(update={"noise": kept})

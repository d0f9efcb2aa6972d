"""The noise loop on real silicon and on BSIM4. Arguments choose among silicon, speed and bsim4."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import trapcard

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import silicon as data
from support.bsim4_noise import errors_db, plain, with_rsd, write_measurements
from support.tools import cli, run_benchmarks

NUMBER = "vth0=0.5 noia=2e42 noib=0 noic=0"
#: The fixed numbers of the noise law were chosen on these devices.
SEEN = {
    "4 nm, 1 um": plain(4e-9, 1e-6, NUMBER),
    "4 nm, 0.35 um": plain(4e-9, 0.35e-6, NUMBER),
    "4 nm, 5 um": plain(4e-9, 5e-6, NUMBER),
    "4 nm, with NOIB and NOIC": plain(4e-9, 1e-6, "vth0=0.5 noia=2e42 noib=5e25 noic=1e9"),
    "4 nm, default noise": plain(4e-9, 0.5e-6, "vth0=0.5"),
    "4 nm, low mobility": plain(4e-9, 0.5e-6, "vth0=0.45 u0=0.01 noia=2e42 noib=1e25 noic=0"),
    "7 nm": plain(7e-9, 0.6e-6, "vth0=0.6 u0=0.04 xj=1e-7 vsat=9e4 noia=2e42 noib=0 noic=0"),
    "2.5 nm, 0.15 um": with_rsd(0.15e-6),
    "2.5 nm, 0.25 um": with_rsd(0.25e-6),
    "2.5 nm, 1 um": with_rsd(1e-6),
    "2.5 nm, with NOIB and NOIC": with_rsd(0.25e-6, "noib=0 noic=0", "noib=3e25 noic=4e8"),
    "2.5 nm, no pinch-off noise": with_rsd(0.5e-6, "ef=1", "ef=1 em=0"),
}
UNSEEN = {
    "2 nm, 0.2 um": plain(2e-9, 0.2e-6, "vth0=0.35 u0=0.03 vsat=1.2e5 xj=5e-8 noia=5e41 noib=2e25"),
    "3 nm, 2 um": plain(3e-9, 2e-6, "vth0=0.45 u0=0.05 k1=0.3 noia=1e42 noib=0 noic=0 ef=0.9"),
    "5 nm, 0.7 um": plain(5e-9, 0.7e-6, "vth0=0.55 u0=0.025 vsat=7e4 noia=3e41 noib=1e26 noic=0"),
    "2.5 nm, 0.5 um": with_rsd(0.5e-6, "u0=0.035", "u0=0.02 pclm=0.5"),
}


def free_fit_db(folder):
    """The error of one power law and a floor per current, fitted to this very measure."""
    measured = list(data.spectra(folder))

    def errors(p):
        return np.concatenate(
            [
                data.band_errors(f, np.exp(p[0]) / (f / 3e4) ** p[1] + np.exp(white), svg)
                for (_, f, svg), white in zip(measured, p[2:], strict=True)
            ]
        )

    return np.sqrt(np.mean(least_squares(errors, [-34, 1] + [-40] * len(measured)).fun ** 2))


def summary(label, errors):
    print(f"{label}: median {np.median(errors):.2f} dB, worst {max(errors):.2f} dB")


def silicon(folder):
    for polarity in "np":
        study, devices = data.example(folder, polarity), data.devices(polarity).items()
        card = trapcard.extract(study)
        nt, implied = card.parameters["nt"], data.implied_nt(polarity.upper())
        print(f"{polarity}: Nt {nt.value:.2g} +/- {nt.stderr:.2g}; plain fits imply {implied:.2g}")
        summary("  card", [data.error_db(card, *device) for device in devices])
        summary("  free fit", [free_fit_db(path) for _, path in devices])
        unseen = [
            data.error_db(trapcard.extract(data.without_noise_of(study, site)), site, path)
            for site, path in devices
        ]
        summary("  a size's spectra left out", unseen)


def speed(folder):
    for polarity in "np":
        start = time.perf_counter()
        status = cli("run", data.example(folder, polarity), "-o", folder / polarity).returncode
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"{polarity}: {time.perf_counter() - start:.0f} s, {peak:.0f} MB, exit {status}")


def bsim4(folder):
    plans = {
        "sweeps at 2 Vd": ((0.05, 1.5), (0.05, 1.5)),
        "sweeps at 4 Vd": ((0.05, 0.5, 1.0, 1.5), (0.05, 1.5)),
        "all at 50 mV": ((0.05,), (0.05,)),
    }
    for plan, drains in plans.items():
        for group, processes in (("seen", SEEN), ("unseen", UNSEEN)):
            worst = []
            for process in processes.values():
                card = trapcard.extract(write_measurements(folder, process, *drains))
                worst.append(np.abs(errors_db(folder, process, card)).max(axis=1))
            for name, own in zip(("subcircuit", "overlay"), np.transpose(worst), strict=True):
                summary(
                    f"{plan}, {group}, {name} ({np.sum(own < 1)} of {len(own)} within 1 dB)", own
                )


if __name__ == "__main__":
    run_benchmarks(silicon, speed, bsim4)

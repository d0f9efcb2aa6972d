"""The files of a forecast."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes
from trapcard.common.output_folder import OutputFolder
from trapcard.common.spreadsheet import csv_text
from trapcard.common.units import duration
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.results import Age, AgedDevice, CircuitForecast
from trapcard.physics.mechanisms import MECHANISMS

SUMMARY, _SAMPLES, _DEVICES = "aging.json", "samples.csv", "devices.csv"
_FIELDS = ("model", "w", "l", "mean_dvt", "sigma_dvt", "stress_vg", "duty", "temperature")
_FURTHER_COLUMNS = (
    "mean_dvt_low",
    "mean_dvt_high",
    "mean_dbeta",
    "mean_dbeta_low",
    "mean_dbeta_high",
    "stress_vd",
    *(f"{name}_dvt" for name in MECHANISMS),
)
_OURS = "* Written by trapcard: the start-up commands that the aged netlists need."


def netlist_name(age: float, last: bool) -> str:
    """``aged.cir`` for the last age, and names such as ``aged_1y.cir`` for the others."""
    return "aged.cir" if last else f"aged_{duration(age).replace(' ', '')}.cir"


def refuse_overwriting(setup: AgingSetup, ages: Sequence[float], folder: Path, report: str) -> None:
    """No output may replace a file that was read. `report` is the name of the caller's own."""
    names = [netlist_name(age, age == ages[-1]) for age in ages]
    names += [SUMMARY, _SAMPLES, _DEVICES, report, *setup.circuit.netlist.attachments]
    inputs = {path.resolve() for path in setup.inputs}
    for path in (folder / name for name in names):
        if path.resolve() in inputs:
            raise InputError(
                "is an input, and would be overwritten", "Choose another folder.", path
            )


def _sample_rows(age: Age, with_fresh: bool) -> Iterator[list[object]]:
    causes = {failure.sample: failure.cause for failure in age.failures}
    for k, row in enumerate(age.values.tolist()):
        fresh = [float(own.fresh[k]) for own in age.chips] if with_fresh else []
        yield [age.time, k + 1, *row, causes.get(k + 1), *fresh]


def _tables(result: CircuitForecast) -> dict[str, str]:
    """A row per sample, and a row per transistor, at each age."""
    differ = any(measure.process_sigma for measure in result.measures.values())
    samples = (row for age in result.ages for row in _sample_rows(age, with_fresh=differ))
    fresh = [f"fresh {name}" for name in result.measures if differ]
    devices = (
        [age.time, name, *_device_cells(device)]
        for age in result.ages
        for name, device in age.devices.items()
    )
    return {
        _SAMPLES: csv_text(["age", "sample", *result.measures, "failure", *fresh], samples),
        _DEVICES: csv_text(["age", "device", *_FIELDS, *_FURTHER_COLUMNS], devices),
    }


def _device_cells(device: AgedDevice) -> list[object]:
    parts = [device.mechanisms.get(name) for name in MECHANISMS]
    return [
        *(getattr(device, name) for name in _FIELDS),
        *device.mean_dvt_interval,
        device.mean_dbeta,
        *device.mean_dbeta_interval,
        device.stress_vd,
        *(part and part.mean_dvt for part in parts),
    ]


def _netlists(setup: AgingSetup, result: CircuitForecast, folder: Path) -> dict[str, str | bytes]:
    """The mean circuit at each age, and all that it needs to run in `folder`."""
    netlist, files = setup.circuit.netlist, dict[str, str | bytes]()
    for age in result.ages:
        remarks = [
            f"{netlist.path.name} after {duration(age.time)}, with each transistor at its mean "
            "damage. What it uses of included files is copied in. It runs in ngspice alone.",
            *(f"Stress, {line}" for line in result.stress),
            *(f"Warning: {warning}" for warning in result.warnings),
        ]
        shifts, losses = np.array([(d.mean_dvt, d.mean_dbeta) for d in age.devices.values()]).T
        name = netlist_name(age.time, age is result.ages[-1])
        files[name] = setup.circuit.standalone(shifts, remarks, losses)
    startup = folder / ".spiceinit"
    if netlist.startup and (not startup.exists() or read_bytes(startup).startswith(_OURS.encode())):
        files[startup.name] = "\n".join([_OURS, *netlist.startup, ""])
    return files | dict(netlist.attachments)


def add_forecast(setup: AgingSetup, result: CircuitForecast, output: OutputFolder) -> list[Path]:
    """Add the summary, the tables and the aged netlists, in place of the last forecast's."""
    summary = result.as_json()
    del summary["files"]
    files = {
        SUMMARY: json.dumps(summary, indent=2, allow_nan=False) + "\n",
        **_tables(result),
        **_netlists(setup, result, output.path),
    }
    output.protect(setup.inputs)
    return [output.add("forecast", name, content) for name, content in files.items()]

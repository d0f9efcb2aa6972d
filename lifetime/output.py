"""The files of a forecast."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes
from trapcard.common.output_folder import OutputFolder
from trapcard.common.spreadsheet import csv_text
from trapcard.common.units import duration
from trapcard.lifetime.preparation import AgingSetup
from trapcard.lifetime.results import Age, AgedDevice, CircuitForecast

SUMMARY, _SAMPLES, _DEVICES = "aging.json", "samples.csv", "devices.csv"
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


def _sample_rows(age: Age) -> Iterator[list[object]]:
    causes = {failure.sample: failure.cause for failure in age.failures}
    for number, row in enumerate(age.values.tolist(), 1):
        yield [age.time, number, *row, causes.get(number)]


def _tables(result: CircuitForecast) -> dict[str, str]:
    """A row per sample, and a row per transistor, at each age."""
    samples = (row for age in result.ages for row in _sample_rows(age))
    devices = (
        [age.time, name, *astuple(device)[:-1], *device.mean_dvt_interval]
        for age in result.ages
        for name, device in age.devices.items()
    )
    own = [item.name for item in fields(AgedDevice)][:-1]
    return {
        _SAMPLES: csv_text(["age", "sample", *result.measures, "failure"], samples),
        _DEVICES: csv_text(["age", "device", *own, "mean_dvt_low", "mean_dvt_high"], devices),
    }


def _netlists(setup: AgingSetup, result: CircuitForecast, folder: Path) -> dict[str, str | bytes]:
    """The mean circuit at each age, and all that it needs to run in `folder`."""
    netlist, files = setup.circuit.netlist, dict[str, str | bytes]()
    for age in result.ages:
        remarks = [
            f"{netlist.path.name} after {duration(age.time)}, with each transistor at its mean "
            "shift. What it uses of included files is copied in. It runs in ngspice alone.",
            *(f"Stress, {line}" for line in result.stress),
            *(f"Warning: {warning}" for warning in result.warnings),
        ]
        shifts = np.array([device.mean_dvt for device in age.devices.values()])
        name = netlist_name(age.time, age is result.ages[-1])
        files[name] = setup.circuit.standalone(shifts, remarks)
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

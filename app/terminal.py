"""Results as tables in the terminal."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trapcard.common.units import engineering
from trapcard.inspection import Inspection
from trapcard.modelcards.card import Card, NoiseLaw, Record
from trapcard.modelcards.header import with_error
from trapcard.pipeline import Result
from trapcard.spice_tests.checks import Check
from trapcard.transfer import TransferResult

_STYLES = {"passed": "green", "failed": "bold red", "skipped": "yellow", "assumed": "yellow"}
_MAX_WARNINGS = 15


def _text(cell: str) -> Text:
    """Shown as it is: no markup, and no control characters from a file's name."""
    return Text("".join(c if c.isprintable() else "?" for c in cell), _STYLES.get(cell, ""))


def say(line: str) -> None:
    """Print one line."""
    Console().print(_text(line), soft_wrap=True)


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, if it has rows."""
    grid = Table(title=_text(title), title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for header in headers:
        grid.add_column(header, overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    if grid.row_count:
        console = Console()
        console.width = console.width if console.is_terminal else 160
        console.print(grid)


def value(result: Record | None, key: str, scale: float = 1.0) -> str:
    """One number of a method's result, with its error."""
    number: Any = result.get(key) if result else None
    if result is None or number is None:
        return "-"
    error: Any = result.get(f"{key}_stderr")
    return f"{number * scale:.4g}" + (f" ± {error * scale:.2g}" if error else "")


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.2%}"


def show_warnings(warnings: Sequence[str]) -> None:
    """Print the first warnings."""
    for warning in warnings[:_MAX_WARNINGS]:
        say(f"warning: {warning}")
    if len(warnings) > _MAX_WARNINGS:
        say(f"... and {len(warnings) - _MAX_WARNINGS} more warnings; --json lists all")


def show_card(card: Card) -> None:
    """Print a card's parameters, devices and noise methods."""
    table(
        f"{card.name}: parameters" + (" (SYNTHETIC data)" if card.synthetic else ""),
        ["name", "value", "unit", "origin"],
        [(name, with_error(p), p.unit, p.origin) for name, p in card.parameters.items()],
    )
    table(
        "Devices",
        ["W", "L", "T", "max-gm Vt (V)", "swing (mV/dec)", "Y beta (mA/V²)"],
        [
            (
                engineering(device.w, "m"),
                engineering(device.l, "m"),
                f"{device.temperature:.4g} K",
                value(device.methods.get("max_gm"), "vt"),
                value(device.methods.get("swing"), "swing", 1e3),
                value(device.methods.get("y_function"), "beta", 1e3),
            )
            for device in card.devices
        ],
    )
    table(
        "Number fluctuations by method (the card's law: {})".format(
            card.methods.get("origin", {}).get("verdict", {}).get("law")
        )
        if card.noise_law != NoiseLaw()
        else "Noise methods (the card takes rsd_free)",
        ["method", "Svfb at 1 Hz (V²/Hz)", "Nt (cm⁻³ eV⁻¹)", "omega (1/V)"],
        [
            (name, value(line, "svfb"), value(line, "nt"), value(line, "omega"))
            for name, line in card.methods.get("noise", {}).items()
        ],
    )


def show_checks(checks: Sequence[Check]) -> None:
    """Print one row per group of checks, then each check that did not pass."""
    groups = defaultdict(list)
    for check in checks:
        groups[check.model, check.kind, check.group].append(check)
    rows = []
    for key, members in groups.items():
        errors = [check.error for check in members if check.error is not None]
        worst = max(members, key=lambda check: check.error or 0)
        status = min((check.status for check in members), key=["failed", "skipped", "passed"].index)
        median = statistics.median(errors) if errors else None
        figures = (_percent(median), _percent(worst.error), _percent(worst.tolerance))
        rows.append((key[0], key[2], str(len(members)), *figures, status))
    simulators = ", ".join(dict.fromkeys(c.simulator for c in checks if c.status != "skipped"))
    headers = ["model", "check", "count", "median", "worst", "tolerance", "status"]
    table(f"Round trip, rms error ({simulators or 'not simulated'})", headers, rows)
    for check in checks:
        if check.status != "passed":
            why = (
                check.reason
                or f"error {_percent(check.error)}, allowed {_percent(check.tolerance)}"
            )
            say(f"{check.status}: {check.model} {check.name}: {why}")


def show_result(result: Result, with_card: bool = True) -> None:
    """Print all of a run."""
    if with_card:
        show_card(result.card)
    show_checks(result.checks)
    show_warnings(result.warnings)
    for path in result.files:
        say(f"wrote {path}")


def show_transfer(results: Sequence[TransferResult]) -> None:
    """Print the classic methods of each file."""
    for result in results:
        entry = result.as_json()
        gm, swing, y = entry["methods"].values()
        bias = "Vd unknown" if entry["vd"] is None else f"Vd = {entry['vd']:g} V"
        say(f"{entry['file']} {entry['part']}: {bias}, {result.temperature:.4g} K")
        rows = [
            ("max gm", "intercept (V)", value(gm, "vt_intercept")),
            ("", "Vt (V)", value(gm, "vt")),
            ("subthreshold", "swing (mV/dec)", value(swing, "swing", 1e3)),
            ("", "n", value(swing, "n")),
            ("Y-function", "Vt (V)", value(y, "vt")),
            ("", "beta (A/V²)", value(y, "beta")),
            ("", "theta1 (1/V)", value(y, "theta1")),
            ("", "theta2 (1/V²)", value(y, "theta2")),
        ]
        table("", ["method", "parameter", "value"], rows)
        show_warnings(result.warnings)


def show_spectra(entries: Sequence[dict[str, Any]]) -> None:
    """Print the parts of each spectrum."""
    for entry in entries:
        say(
            entry["file"]
            + "".join(f", {k} = {entry[k]:g} V" for k in ("vg", "vd") if entry[k] is not None)
        )
        rows = [(name, value(entry, name), "") for name in ("white", "kf", "gamma")]
        for part in entry["lorentzians"]:
            source = {True: ": an RTN trap", False: ": no RTN trap matches", None: ""}[
                part.get("rtn")
            ]
            rows.append(
                ("Lorentzian", value(part, "plateau"), f"corner {value(part, 'corner')} Hz{source}")
            )
        table("", ["part", "value", ""], rows)
        if entry["lines"]:
            say("lines left out (Hz): " + ", ".join(f"{line:.4g}" for line in entry["lines"]))
        show_warnings(entry["warnings"])


def show_origin(verdict: dict[str, Any]) -> None:
    """Print the verdict on flicker noise, and the likeliest laws."""
    say(f"origin of flicker noise: {verdict['mechanism']}. {verdict['advice'] or ''}".strip())
    rows = [
        (law["name"], f"{law['probability']:.1%}", f"{law['error_db']:.2f}")
        for law in verdict["laws"][:6]
    ]
    table("", ["law", "probability", "rms error (dB)"], rows)
    labels = {
        "crossover_vd": "crossover (V)",
        "svfb": "Svfb (V²/Hz)",
        "nt": "Nt",
        "alpha_h": "Hooge parameter",
    }
    for key, label in labels.items():
        if verdict[key] is not None:
            say(f"{label}: {value(verdict, key)}")
    if (steps := verdict["steps"]) and steps["spacing"]:
        say(
            f"subband spacing {steps['spacing'] * 1e3:.2g} meV; "
            f"kT {steps['kt'] * 1e3:.2g} meV, qVd {steps['qvd'] * 1e3:.2g} meV"
        )
    show_warnings(verdict["warnings"])


def show_inspection(found: Inspection) -> None:
    """Print how a file is read."""

    def cell(item: object) -> str:
        if isinstance(item, list):
            return " to ".join(map(cell, item))
        return (
            "unknown" if item is None else f"{item:.4g}" if isinstance(item, float) else str(item)
        )

    facts = [
        found.format,
        f"{found.rows} rows",
        found.kind,
        found.polarity and f"{found.polarity}-type",
    ]
    facts += [f"{name} = {number:g}" for name, number in found.stated.items()]
    say(f"{found.file}: {', '.join(filter(None, facts))}")
    table(
        "Columns",
        ["header", "quantity", "unit"],
        ([v or "" for v in c.values()] for c in found.columns[:40]),
    )
    if found.curves:
        keys = [
            key for key in found.curves[0] if any(curve.get(key) != "" for curve in found.curves)
        ]
        table(
            "Curves (SI, n-type signs)",
            keys,
            ([cell(c.get(k)) for k in keys] for c in found.curves[:60]),
        )
    show_warnings(
        [*found.notes, *([f"cannot be used as it is: {found.problem}"] if found.problem else [])]
    )


def show_forecast(result: Any) -> None:
    print(result)

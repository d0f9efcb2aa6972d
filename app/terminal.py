"""Results as tables in the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from trapcard.modelcards.card import Record
from trapcard.report.table import Table, shown, value_of

if TYPE_CHECKING:
    from trapcard.inspection import Inspection
    from trapcard.lifetime.results import CircuitForecast
    from trapcard.pipeline import Result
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
    grid = Grid(title=_text(title), title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for header in headers:
        grid.add_column(header, overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    if grid.row_count:
        console = Console()
        console.width = console.width if console.is_terminal else 160
        console.print(grid)


def show_table(content: Table, most: int | None = None) -> None:
    """Print the first rows of a table, and its note."""
    table(content.title, content.headers, content.text(most))
    left = len(content.rows[most:]) if most else 0
    note = (content.note + f" There are {left} more rows." * bool(left)).strip()
    if note and content.rows:
        say(f"  {note}")
        say("")


def value(result: Record | None, key: str, scale: float = 1.0) -> str:
    """One number of a method's result, with its error."""
    return shown(value_of(result, key, scale))


def show_warnings(warnings: Sequence[str]) -> None:
    """Print the first warnings."""
    for warning in warnings[:_MAX_WARNINGS]:
        say(f"warning: {warning}")
    if len(warnings) > _MAX_WARNINGS:
        say(f"... and {len(warnings) - _MAX_WARNINGS} more warnings; --json lists all")


def show_result(result: "Result", with_card: bool = True) -> None:
    """Print all of a run."""
    from trapcard.report import card_tables as tables

    card = result.card
    say(card.name + " (SYNTHETIC data)" * card.synthetic)
    for make in (tables.parameters, tables.devices, tables.noise_methods) if with_card else ():
        show_table(make(card))
    show_table(tables.check_groups(result.checks))
    for complaint in tables.complaints(result.checks):
        say(complaint)
    show_warnings(result.warnings)
    for path in result.files:
        say(f"wrote {path}")


def show_forecast(result: "CircuitForecast") -> None:
    """Print an aged circuit."""
    from trapcard.report import circuit_tables as tables

    for line in result.stress:
        say(f"stress, {line}")
    for content in (tables.measures(result), tables.intervals(result), tables.yields(result)):
        show_table(content)
    show_table(tables.quantiles(result, every=False), 30)
    show_table(tables.ranking(result, 3), 30)
    show_table(tables.transistors(result), 6)
    show_warnings(result.warnings)
    for path in result.files:
        say(f"wrote {path}")


def show_transfer(results: Sequence["TransferResult"]) -> None:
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


def show_inspection(found: "Inspection") -> None:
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

"""The report: one HTML file that needs no other, and its figures and tables as files."""

import base64
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import numpy as np

from trapcard.common.output_folder import OutputFolder
from trapcard.common.table import Table
from trapcard.report.chart import Chart
from trapcard.report.drawing import draw
from trapcard.templates import fill

REPORT, EXPORTS = "report.html", "report"
#: The page shows this many rows of a table, and holds downloads of up to this many bytes.
_MAX_ROWS, _MAX_DOWNLOAD, _ALL_DOWNLOADS = 100, 400_000, 3_000_000

#: Gives the blocks of a section. Text is a paragraph.
Source = Callable[[], Iterable[Chart | Table | str]]


@dataclass(frozen=True)
class Front:
    """The first screen: whether to trust the result, and the tables of its two columns."""

    title: str
    subtitle: str
    grade: Literal["good", "doubtful", "bad"]
    verdict: str
    synthetic: bool
    warnings: Sequence[str]
    left: Sequence[Table]
    right: Sequence[Table]
    assumptions: Sequence[str]


@dataclass(frozen=True)
class _Figure:
    chart: Chart
    svg: str


@dataclass
class Report:
    """`files` holds the exports by name, and `html` the page."""

    files: dict[str, str] = field(default_factory=dict)
    html: str = ""
    _embedded: int = 0

    def _blocks(self, source: Source) -> Iterator[_Figure | Table | str]:
        """Odd data may defeat a figure, which must not cost its owner the card."""
        try:
            for block in source():
                if isinstance(block, Chart):
                    svg = draw(block, "svg").decode()
                    self.files |= {f"{block.name}.svg": svg, f"{block.name}.csv": block.csv()}
                    yield _Figure(block, svg)
                elif isinstance(block, str) or block.rows:
                    yield block
        except Exception as error:
            problem = f"A figure could not be drawn ({error!r}). Please report it."
            warnings.warn(problem, RuntimeWarning, stacklevel=1)
            yield problem

    def _link(self, name: str) -> str | None:
        raw = self.files[name].encode(errors="backslashreplace")
        if len(raw) > min(_MAX_DOWNLOAD, _ALL_DOWNLOADS - self._embedded):
            return None
        self._embedded += len(raw)
        kind = "image/svg+xml" if name.endswith(".svg") else "text/csv"
        return f"data:{kind};base64,{base64.b64encode(raw).decode()}"

    def add_to(self, output: OutputFolder) -> Path:
        """Add the page and the exports. They replace the folder's last report, whoever wrote it."""
        page = output.add("report", REPORT, self.html)
        for name, text in self.files.items():
            output.add("report", f"{EXPORTS}/{name}", text)
        return page


def build(front: Front, sections: dict[str, Sequence[Source]], footnote: str = "") -> Report:
    """Draw everything. Sections that have nothing to show are left out."""
    report = Report()
    with np.errstate(all="ignore"):  # what is not finite is not drawn
        filled = {
            title: blocks
            for title, sources in sections.items()
            if (blocks := [block for source in sources for block in report._blocks(source)])
        }
    tables = [*front.left, *front.right, *(b for own in filled.values() for b in own)]
    report.files |= {f"{t.name}.csv": t.csv() for t in tables if isinstance(t, Table) and t.rows}
    report.html = fill(
        "report/page.html.j2",
        front=front,
        sections=filled,
        footnote=footnote,
        link=report._link,
        most=_MAX_ROWS,
        exports=EXPORTS,
        version=version("trapcard"),
    )
    return report

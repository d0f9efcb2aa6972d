"""Shows how far a batch has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one job. A log that is no terminal gets a line now and then."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, last = Console(stderr=True), time.monotonic()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    live = show and console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task(label, total=total)

        def advance() -> None:
            nonlocal last
            bar.advance(task)
            last = time.monotonic() if bar.tasks[0].completed == 1 else last
            if show and not live and time.monotonic() - last > 10:
                last = time.monotonic()
                console.print(f"{label}: {bar.tasks[0].completed:.0f} of {total}", highlight=False)

        yield advance

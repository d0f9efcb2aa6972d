"""What a log shows of a batch, on a clock that the test sets."""

from types import SimpleNamespace

import pytest

from trapcard.batch import progress

from support.tools import messages


@pytest.fixture
def log(monkeypatch, capsys):
    """Standard error after jobs that end at the given seconds."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def run(ends, show=True):
        with progress.progress("traces", len(ends), show) as advance:
            for end in ends:
                clock.now = end
                advance()
        printed = capsys.readouterr()
        assert printed.out == ""
        return printed.err

    return run


def test_a_slow_batch_gets_a_line_every_ten_seconds(log):
    assert log([1, 6, 12, 18, 23, 24]) == "traces: 3 of 6\ntraces: 5 of 6\n"


def test_a_quick_batch_is_silent_however_slowly_it_starts(log):
    assert log([30, 31, 32]) == ""


def test_progress_is_shown_only_on_request(log):
    assert log([1, 60, 120], show=False) == ""


def test_progress_is_told_from_messages(log):
    others = ["warning: 3 of 75 traces are flat", "error: a.csv: 3 of 4"]
    assert messages(log([1, 60, 120]) + "\n".join(others)) == others

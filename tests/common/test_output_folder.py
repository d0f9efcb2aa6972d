"""A folder holds one run's files, whatever becomes of the next run, and the user's stay."""

import errno
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from trapcard.common import locks
from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes
from trapcard.common.inventory import RECORD
from trapcard.common.output_folder import output_folder

from support import folders
from support.folders import FIRST, SECOND, contents, visible, write

MINE = {"models/mine.lib": "mine"}


def program(folder, *arguments):
    command = [sys.executable, "-P", folders.__file__, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def cut_off(parent, *arguments):
    parent.mkdir(exist_ok=True)
    program(parent, *arguments)
    return sorted(parent.iterdir(), key=lambda path: int(path.name))


@pytest.fixture
def whole(tmp_path_factory):
    """All that a folder holds after the first run alone, and after the second alone."""
    states = []
    for files in (FIRST, SECOND):
        write(folder := tmp_path_factory.mktemp("whole"), files)
        (folder / "models/mine.lib").write_text("mine")
        states.append(contents(folder))
    return states


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder for each step at which the second run was killed, with what it showed then."""
    found = cut_off(tmp_path_factory.mktemp("killed"), "signal", "SIGKILL")
    return {folder: visible(folder) for folder in found}


@pytest.fixture
def nearly_done(killed):
    """The last step at which a kill leaves the folder without a card."""
    return max(int(folder.name) for folder, seen in killed.items() if "card.json" not in seen)


def next_command(folder):
    with output_folder(folder, "another subject"):
        pass


def test_a_kill_at_any_step_mixes_nothing_and_is_repaired(killed, whole):
    states, incomplete = [], 0
    for folder, seen in killed.items():
        assert seen.items() <= (FIRST | MINE).items() or seen.items() <= (SECOND | MINE).items()
        assert "card.json" not in seen or seen in (FIRST | MINE, SECOND | MINE)
        incomplete += "card.json" not in seen
        next_command(folder)
        states.append(whole.index(contents(folder)))
    assert states == sorted(states)
    assert (states[0], states[-1]) == (0, 1)
    assert incomplete == len(FIRST) + len(SECOND) + 1  # only renames lie in that gap


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_that_can_be_caught_needs_no_repair(tmp_path, name):
    states = [visible(folder) for folder in cut_off(tmp_path, "signal", name)]
    assert len(states) > 20
    assert all(state in (FIRST | MINE, SECOND | MINE) for state in states)


def test_a_repair_may_be_killed_too_and_keeps_edits_made_since(tmp_path, whole, nearly_done):
    edited, *others = cut_off(tmp_path, "repair", nearly_done)
    assert len(others) > 10
    assert visible(others[-1]) == FIRST | MINE  # a reader of the card has restored it
    for folder in others:
        next_command(folder)
        assert contents(folder) == whole[0]

    for name in ("models/b.lib", "models/same.lib"):
        (edited / name).write_text("edited")
    assert read_bytes(edited / "card.json") == b"1"
    edits = {"models/b.lib": "edited", "models/same.lib.kept": "edited"}
    assert visible(edited) == FIRST | MINE | edits


def test_a_limit_on_file_size_changes_nothing(tmp_path):
    write(tmp_path, FIRST)
    before = contents(tmp_path)
    message = program(tmp_path, "refuse", "size")
    assert message.startswith("report/b.csv: cannot be written (File too large)")
    assert contents(tmp_path) == before


def test_a_folder_without_permission_changes_nothing():
    with tempfile.TemporaryDirectory() as name:  # unlike tmp_path, another user can reach it
        write(folder := Path(name), FIRST)
        (folder / "report").mkdir()
        for path in (folder, folder / "models", folder / "plots"):
            path.chmod(0o777)
        (folder / "report/mine.txt").write_text("mine")
        (folder / "report").chmod(0o555)
        before = contents(folder)
        assert "report/b.csv: cannot be written (Permission" in program(folder, "refuse", "user")
        assert contents(folder) == before


@pytest.mark.parametrize(
    ("blocker", "cause"),
    [("models/b.lib/mine.txt", r"b\.lib: is a folder"), ("report", "report: is not a folder")],
)
def test_something_in_the_way_changes_nothing(tmp_path, blocker, cause):
    write(tmp_path, FIRST)
    (tmp_path / blocker).parent.mkdir(exist_ok=True)
    (tmp_path / blocker).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        write(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path / "a" / "b", "run"):
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_edited_and_added_files_survive(tmp_path, caplog):
    write(tmp_path, FIRST | {"models/a.va": "1"})
    mine = dict.fromkeys(["card.json", "models/a.lib", "models/b.lib", "models/a.osdi"], "mine")
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    write(tmp_path, SECOND)
    kept = ["card.json.kept", "models/a.lib", "models/b.lib.kept", "models/a.osdi"]
    assert visible(tmp_path) == SECOND | dict.fromkeys(kept, "mine")
    assert all(name.removeprefix("models/") in caplog.text for name in kept)
    (tmp_path / "card.json").write_text("again")
    write(tmp_path, SECOND)
    assert visible(tmp_path) == SECOND | dict.fromkeys(kept, "mine") | {"card.json.kept2": "again"}


def test_an_input_is_neither_removed_nor_replaced(tmp_path):
    def reading(name):
        with output_folder(tmp_path, "run") as output:
            output.protect([tmp_path / name])
            output.add("run", "card.json", "2")
            output.commit()

    write(tmp_path, FIRST)
    with pytest.raises(InputError, match="is an input"):
        reading("card.json")
    reading("models/a.lib")
    assert visible(tmp_path) == {"card.json": "2", "models/a.lib": "1"}


def test_nothing_outside_the_folder_is_removed(tmp_path):
    write(folder := tmp_path / "out", FIRST)
    (folder / "plots").rename(tmp_path / "moved")
    (folder / "plots").symlink_to(tmp_path / "moved")
    (outside := tmp_path / "outside.txt").write_text("1")
    for name in ("models/a.lib", "card.json"):
        (folder / name).unlink()
        (folder / name).symlink_to(outside)
    record = json.loads((folder / RECORD).read_text())
    entry = {"group": "run", "sha256": hashlib.sha256(b"1").hexdigest()}
    record["files"] |= dict.fromkeys(["../outside.txt", str(outside), "", ".", "models"], entry)
    (folder / RECORD).write_text(json.dumps(record))
    write(folder, SECOND)
    assert outside.read_text() == (tmp_path / "moved/a.png").read_text() == "1"
    assert all((folder / name).is_symlink() for name in ("plots", "models/a.lib", "card.json.kept"))


def test_a_linked_folder_may_lie_on_another_disk(tmp_path):
    if not Path("/dev/shm").is_dir():
        pytest.skip("needs a second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as elsewhere:
        (tmp_path / "models").symlink_to(elsewhere)
        write(tmp_path, {"models/a.lib": "1"})
        write(tmp_path, {"models/a.lib": "2"})
        assert contents(Path(elsewhere)) == {"a.lib": b"2"}


@pytest.mark.parametrize("damage", ["", "[]", '{"files": {"card.json": 3}}'])
def test_a_damaged_record_costs_no_file(tmp_path, damage):
    write(tmp_path, FIRST)
    (tmp_path / RECORD).write_text(damage)
    write(tmp_path, SECOND)
    assert visible(tmp_path) == FIRST | SECOND | {"card.json.kept": "1"}


def test_commands_may_share_a_folder_at_the_same_time(tmp_path):
    def repeat(number):
        group = f"group{number % 3}"
        for turn in range(5):
            write(tmp_path, {f"{group}/{number}-{turn}-{k}": "" for k in "ab"}, group)

    with output_folder(tmp_path, "slow") as slow:
        slow.add("slow", "slow.txt", "")
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(repeat, range(6)))
        slow.commit()
    names = sorted(visible(tmp_path))
    assert names == sorted(json.loads((tmp_path / RECORD).read_text())["files"])
    assert [name[-3:] for name in names] == ["4-a", "4-b"] * 3 + ["txt"]


def test_a_file_system_without_locks_can_be_written(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_seize", refuse)
    with output_folder(tmp_path, "slow") as slow:
        slow.add("slow", "slow.txt", "")
        write(tmp_path, FIRST)
        slow.commit()
    assert visible(tmp_path) == FIRST | {"slow.txt": ""}


def test_the_scratch_of_a_single_write_goes_once_it_is_old(tmp_path):
    old, recent = (tmp_path / f".{digit * 32}.tmp" for digit in "01")
    old.touch()
    os.utime(old, (0, 0))
    recent.touch()
    next_command(tmp_path)
    assert list(tmp_path.iterdir()) == [recent]

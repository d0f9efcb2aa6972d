"""Two made-up runs into one folder. As a program, it has the second one fail or be killed."""

import os
import resource
import signal
import sys
from itertools import count
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import read_bytes
from trapcard.common.output_folder import output_folder

FIRST = {"card.json": "1", "models/a.lib": "1", "models/same.lib": "=", "plots/a.png": "1"}
SECOND = {"card.json": "2", "models/b.lib": "2", "models/same.lib": "=", "report/b.csv": "2" * 9000}
#: The audit events of calls that can change a folder.
_STEPS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir"}
_NOBODY = 65534


def write(folder, files, group="run"):
    with output_folder(folder, group) as output:
        for name, text in files.items():
            output.add(group, name, text)
        return output.commit()


def contents(folder):
    """Everything, hidden or not. A folder is None."""
    return {
        path.relative_to(folder).as_posix(): None if path.is_dir() else path.read_bytes()
        for path in folder.rglob("*")
    }


def visible(folder):
    found = contents(folder).items()
    return {name: raw.decode() for name, raw in found if name[0] != "." and raw is not None}


def _cut_off(action, step, number):
    """Whether a child process gets as far as a step of `action`, where it is sent a signal."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps = count()

    def hook(event, _):
        if event in _STEPS and next(steps) == step:
            os.kill(os.getpid(), number)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(hook)
    try:
        action()
    except BaseException:
        os._exit(1)
    os._exit(0)


def _each_step(name):
    """Leaves a folder for each step of the second run, which the signal `name` ended there."""
    for step in count():
        write(folder := Path(str(step)), FIRST)
        (folder / "models/mine.lib").write_text("mine")
        if not _cut_off(lambda: write(folder, SECOND), step, signal.Signals[name]):
            return


def _each_step_of_repair(last_step):
    """Likewise for the repair after a kill at `last_step`."""
    for step in count():
        write(folder := Path(str(step)), FIRST)
        (folder / "models/mine.lib").write_text("mine")
        _cut_off(lambda: write(folder, SECOND), int(last_step), signal.SIGKILL)
        if not _cut_off(lambda: read_bytes(folder / "card.json"), step, signal.SIGKILL):
            return


def _refused(why):
    if why == "size":
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
    elif os.getuid() == 0:  # who may write anywhere
        os.setuid(_NOBODY)
    try:
        write(Path(), SECOND)
    except InputError as error:
        print(error)


if __name__ == "__main__":
    {"signal": _each_step, "repair": _each_step_of_repair, "refuse": _refused}[sys.argv[1]](
        sys.argv[2]
    )

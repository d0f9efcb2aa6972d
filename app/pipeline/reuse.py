"""Keeps the files of a run, so that an unchanged study gets them again without the work.

A study is unchanged if its settings, the contents of its files, trapcard's code, the libraries and
the simulators are all the same.
"""

import hashlib
import io
import json
import platform
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from trapcard.common.cache import CacheEntry, program_stamp
from trapcard.common.errors import ToolError
from trapcard.common.inventory import digest_of
from trapcard.common.output_folder import OutputFolder
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.models import CARD
from trapcard.pipeline.native import BROKE_OFF
from trapcard.pipeline.outputs import CHECKS, Result, claim_folder
from trapcard.pipeline.refinement import NOT_REFINED
from trapcard.spice_tests.checks.outcome import Check
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.spice_tests.simulators.ngspice import find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import find_openvaf
from trapcard.study.loading import Measurements

#: In the archive of a run, the list of its files. No output has this name.
_CONTENTS = "contents"


@dataclass(frozen=True)
class EarlierRun:
    """The `files` of a run and their `groups` by name, and the names that its result `listed`."""

    files: Mapping[str, bytes]
    groups: Mapping[str, str]
    listed: Sequence[str]

    def add_to(self, output: OutputFolder, study: Path) -> Result:
        """Add the files, as that run did."""
        card = Card.model_validate_json(self.files[CARD])
        checks = tuple(Check(**own) for own in json.loads(self.files[CHECKS])["checks"])
        claim_folder(output, study, card)
        for name, group in self.groups.items():
            output.add(group, name, self.files[name])
        paths = tuple(output.path / name for name in self.listed)
        return Result(card, checks, paths, tuple(card.warnings))


class RunCache:
    """The place of one study's run.

    Traces can be long, and a first run is to read each only once. So their contents are not part of
    the key: they are compared with the digests on the earlier card, if there is one.
    """

    def __init__(
        self, measurements: Measurements, foundry: Foundry | None, simulator: Simulator
    ) -> None:
        study = measurements.study
        self._traces = {study.name_of(p): p for own in measurements.traces for p in own.paths}
        library = foundry and (foundry.library.statements, foundry.library.compiled)
        self._entry = CacheEntry(
            "runs",
            (str(study.path), study.model_dump(), library),
            (measurements.inputs, measurements.digests, measurements.warnings, list(self._traces)),
            (simulator.name, list(_programs()), list(_libraries()), _own_code()),
        )

    def read(self) -> EarlierRun | None:
        """The run of this very study, if one was kept."""
        if not (stored := self._entry.read()):
            return None
        with zipfile.ZipFile(io.BytesIO(stored)) as archive:
            contents = json.loads(archive.read(_CONTENTS))
            now = (digest_of(path.resolve()) for path in self._traces.values())
            if any(own != then for own, then in zip(now, contents["traces"], strict=True)):
                return None
            files = {name: archive.read(name) for name in contents["groups"]}
        return EarlierRun(files, contents["groups"], contents["listed"])

    def write(self, result: Result, output: OutputFolder) -> None:
        """Keep the files that are waiting in `output`, unless another try might do better."""
        digests = {file.path: file.sha256 for file in result.card.inputs}
        if self._entry.is_off or _had_mishap(result) or self._traces.keys() - digests.keys():
            return
        contents = {
            "groups": {name: group for name, group, _ in output.waiting()},
            "listed": [path.relative_to(output.path).as_posix() for path in result.files],
            "traces": [digests[name] for name in self._traces],
        }
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_CONTENTS, json.dumps(contents))
            for name, _, path in output.waiting():
                archive.write(path, name)
        self._entry.write(stream.getvalue())


def _had_mishap(result: Result) -> bool:
    """Whether a simulation or the compiler broke, as they may on a machine that is busy or full."""
    is_broken = any(
        (check.status == "failed" and check.error is None)
        or (check.reason or "").startswith("OpenVAF")
        for check in result.checks
    )
    return is_broken or any(own.startswith((BROKE_OFF, NOT_REFINED)) for own in result.warnings)


def _programs() -> Iterator[object]:
    finders: list[Callable[[], str]] = [
        lambda: find_ngspice().program,
        lambda: find_osdi_ngspice().program,
        find_openvaf,
    ]
    for find in finders:
        try:
            yield program_stamp(find())
        except ToolError as error:
            yield str(error)


def _libraries() -> Iterator[str]:
    """The versions of Python, and of each installed package that trapcard can use."""
    yield platform.python_version()
    for requirement in metadata.requires("trapcard") or ():
        with suppress(metadata.PackageNotFoundError):
            yield metadata.version(re.split(r"[^\w.-]", requirement)[0])


def _own_code() -> str:
    """A digest of the package's files, whose version does not change with each edit."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.j2")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()

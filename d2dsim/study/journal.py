"""The record of a study's runs: a line for each, appended as it ends.

A line is JSON with a checksum. A kill or a full disk can tear only the last line, which is
ignored; any other line that fails its checksum is damage.
"""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2dsim.common.findings import Finding
from d2dsim.errors import InputError
from d2dsim.records.folder import replacing, sync_paths

__all__ = ["Entry", "RunKey", "append_entry", "read_journal", "rewrite_journal"]

#: A setting's fingerprint and a replication.
RunKey = tuple[str, int]


@dataclass(frozen=True)
class Entry:
    """How one run ended: with a `summary` and its `findings`, or with an `error`."""

    fingerprint: str
    replication: int
    seed: int
    summary: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    error: str = ""
    traceback: str = ""

    @property
    def key(self) -> RunKey:
        """Which run this is."""
        return self.fingerprint, self.replication

    @property
    def whole(self) -> dict[str, Any]:
        """The summary of the whole run, even if `summary` is of a window."""
        return self.summary

    def within(self, figures: dict[str, Any], findings: list[Finding]) -> Entry:
        """The same run, with the `figures` of a window as its summary, and its `findings` too."""
        found = [*self.findings, *findings]
        return _InWindow(*self.key, self.seed, figures, found, of_run=self.whole)


@dataclass(frozen=True)
class _InWindow(Entry):
    of_run: dict[str, Any] = field(default_factory=dict)

    @property
    def whole(self) -> dict[str, Any]:
        return self.of_run


def read_journal(
    path: Path, upgrade: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> tuple[dict[RunKey, Entry], list[int], bool]:
    """Each run's entry, the numbers of the damaged lines, and whether the last line is torn.

    `upgrade` gives an older line today's shape.
    Raises InputError if the file exists and cannot be read.
    """
    entries: dict[RunKey, Entry] = {}
    damaged: list[int] = []
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    return entries, damaged, True
                entry = _decode(line, upgrade)
                if entry is None:
                    damaged.append(number)
                elif not entry.error or entries.get(entry.key, entry).error:
                    entries[entry.key] = entry
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return entries, damaged, False


def append_entry(path: Path, entry: Entry) -> None:
    """Add a line, and wait until it is on the disk. Raises OSError if that fails."""
    is_new = not path.exists()
    with path.open("ab") as file:
        file.write(_encode(entry))
        file.flush()
        os.fsync(file.fileno())
    if is_new:
        sync_paths([path.parent, path.parent.parent])


def rewrite_journal(path: Path, entries: Iterable[Entry]) -> None:
    """Replace the journal atomically. Raises OSError if that fails."""
    with replacing(path) as file:
        file.writelines(map(_encode, entries))


def _encode(entry: Entry) -> bytes:
    data = vars(entry) | {"findings": [finding.to_dict() for finding in entry.findings]}
    return json.dumps(data | {"crc32": _checksum(data)}).encode() + b"\n"


def _checksum(data: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(data).encode())


def _decode(line: bytes, upgrade: Callable[[dict[str, Any]], dict[str, Any]]) -> Entry | None:
    try:
        data = json.loads(line)
        if data.pop("crc32") != _checksum(data):
            return None
        data = upgrade(data)
        findings = list(map(Finding.from_dict, data.pop("findings")))
        return Entry(**data, findings=findings)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None

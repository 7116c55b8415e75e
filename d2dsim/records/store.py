"""Where a run's table parts go: a folder of Parquet files, or memory."""

import fnmatch
import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from d2dsim.errors import InputError
from d2dsim.records.folder import (
    MANIFEST,
    is_report,
    remove_files,
    replacing,
    sync_paths,
    write_json,
)
from d2dsim.records.tables import COLUMNS, TIME_COLUMN

__all__ = [
    "CHECKPOINT",
    "REPLAY",
    "WINDOW_PAGES",
    "FolderStore",
    "MemoryStore",
    "Store",
    "clear_run",
    "reading",
    "run_files",
    "summary_digest",
]

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.bin"
REPLAY = "replay.html"
_PAGES = ("report.html", REPLAY)
WINDOW_PAGES = "report-from-*.html"
_PART = f"part-{'[0-9]' * 6}.parquet"
# Waiting for the disk would be much of such a run's time, and doing it again costs little.
_BRIEF_RUN_SECONDS = 1.0


def summary_digest(summary: dict[str, Any]) -> str:
    """The checksum by which a damaged summary is noticed."""
    return hashlib.sha256(json.dumps(summary, sort_keys=True).encode()).hexdigest()


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Turn the errors of a broken Parquet file into a message."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{place} is damaged: {error}") from None


def run_files(folder: Path) -> list[Path]:
    """The files that a run has written in `folder`, with the manifest last."""
    names = _names_in(folder)
    first = [folder / name for name in (CHECKPOINT, SUMMARY) if name in names]
    named = [*(name for name in _PAGES if name in names), *fnmatch.filter(names, WINDOW_PAGES)]
    pages = [folder / name for name in named if is_report(folder / name)]
    last = [folder / MANIFEST] if MANIFEST in names else []
    return [*first, *pages, *_in_tables(folder, names, _PART), *_drafts(folder, names), *last]


def _drafts(folder: Path, names: list[str]) -> list[Path]:
    """What a kill left half written, in a folder that holds `names`."""
    drafts = {f".{name}.draft" for name in (CHECKPOINT, SUMMARY, MANIFEST)}
    found = [folder / name for name in names if name in drafts]
    return found + _in_tables(folder, names, f".{_PART}.draft")


def _in_tables(folder: Path, present: list[str], pattern: str) -> list[Path]:
    """The files of each `present` table that match, from its last."""
    return [
        folder / table / name
        for table in COLUMNS
        if table in present
        for name in sorted(fnmatch.filter(_names_in(f"{folder}/{table}"), pattern), reverse=True)
    ]


def _names_in(folder: Path | str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (several times quicker)
    except (FileNotFoundError, NotADirectoryError):
        return []


def clear_run(folder: Path) -> None:
    """Remove the files that a run has written in `folder`, and leave any others."""
    remove_files(run_files(folder), folder)
    for table in COLUMNS.keys() & _names_in(folder):
        with suppress(OSError):
            (folder / table).rmdir()


def _encoded(table: str, part: pa.Table) -> pa.Buffer:
    file = pa.BufferOutputStream()
    pq.write_table(
        part,
        file,
        use_dictionary=[name for name, kind in COLUMNS[table].items() if isinstance(kind, tuple)],
        write_statistics=[TIME_COLUMN.get(table, "node")],
        write_page_checksum=True,
        store_schema=False,
    )
    return file.getvalue()


class MemoryStore:
    """The parts of a run that has no folder."""

    def __init__(self) -> None:
        self.parts: dict[str, dict[int, pa.Table]] = defaultdict(dict)

    def put(self, table: str, index: int, part: pa.Table) -> None:
        """Keep a part, in place of any earlier one with its index."""
        self.parts[table][index] = part

    def together(self) -> AbstractContextManager[None]:
        """Nothing is gained by holding parts back here."""
        return nullcontext()


class FolderStore:
    """The parts of a run in a folder. Files are whole as soon as they appear."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: The CRC-32 of each part that has been written, by its path within the folder.
        self.checksums: dict[str, int] = {}
        self._unsynced: set[Path] = set()
        self._held: list[tuple[str, int, pa.Table]] | None = None

    def part_files(self, table: str) -> list[Path]:
        """A table's parts, in order."""
        return sorted((self.folder / table).glob(_PART))

    def part_file(self, table: str, index: int) -> Path:
        """Where a part goes."""
        return self.folder / f"{table}/part-{index:06d}.parquet"

    def put(self, table: str, index: int, part: pa.Table) -> None:
        """Write a part whole. Raises OSError if the disk fails."""
        if self._held is None:
            self._write([(table, index, part)])
        else:
            self._held.append((table, index, part))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Hold back the parts that are `put` until the end of the block."""
        held = self._held = []
        try:
            yield
        finally:
            self._held = None
        self._write(held)

    def _write(self, parts: list[tuple[str, int, pa.Table]]) -> None:
        # All are encoded first: each call on the disk drives the encoder out of the processor.
        files = {
            self.part_file(table, index): _encoded(table, part) for table, index, part in parts
        }
        for path, content in files.items():
            if not path.parent.is_dir():
                path.parent.mkdir()
            with replacing(path, sync=False) as file:
                file.write(content)
            self._unsynced.add(path)
            self.checksums[f"{path.parent.name}/{path.name}"] = zlib.crc32(content)

    def count_rows(self, table: str) -> int:
        """The rows in a table's parts. Raises InputError if one is damaged."""
        with reading(self.folder / table):
            return sum(pq.read_metadata(path).num_rows for path in self.part_files(table))

    def check_rows(self, written: dict[str, int]) -> None:
        """Raise InputError unless each table has the rows that were `written`."""
        for table, rows in written.items():
            if (found := self.count_rows(table)) != rows:
                raise InputError(f"{self.folder / table} is damaged: it has {found} of {rows} rows")

    def check_parts(self, checksums: dict[str, int]) -> None:
        """Raise InputError unless each part is, byte for byte, what was written."""
        for table in COLUMNS:
            for path in self.part_files(table):
                written = checksums.get(f"{table}/{path.name}")
                with reading(path):
                    if written is not None and written != zlib.crc32(path.read_bytes()):
                        raise InputError(f"{path} is damaged: it is not what the run wrote")

    def begin(self, manifest: dict[str, Any]) -> None:
        """Start a run, in place of whatever an earlier attempt left."""
        self.checksums = {}
        remove_files([p for p in run_files(self.folder) if p.name != MANIFEST], self.folder)
        write_json(self.folder / MANIFEST, manifest, sync=False)
        self._unsynced.add(self.folder / MANIFEST)
        for table in manifest["tables"]:
            (self.folder / table).mkdir(exist_ok=True)

    def finish(self, manifest: dict[str, Any], summary: dict[str, Any]) -> None:
        """Store the summary, and then the manifest, which gains the parts' checksums."""
        worth_waiting = manifest["wall_s"] > _BRIEF_RUN_SECONDS
        if worth_waiting:
            self.sync()
        manifest["part_crc32"] = self.checksums
        write_json(self.folder / SUMMARY, summary, sync=worth_waiting)
        write_json(self.folder / MANIFEST, manifest, sync=worth_waiting)
        (self.folder / CHECKPOINT).unlink(missing_ok=True)

    def drop_drafts(self) -> None:
        """Remove the files that a kill left half written."""
        remove_files(_drafts(self.folder, _names_in(self.folder)), self.folder)

    def sync(self) -> None:
        """Make all that has been written outlive a power cut."""
        tables = {path.parent for path in self._unsynced}
        sync_paths([*self._unsynced, *tables, self.folder, self.folder.parent])
        self._unsynced.clear()

    def drop_parts_from(self, table: str, index: int) -> None:
        """Remove a table's parts from `index` on."""
        # From the end, so that a kill part way leaves no hole.
        for path in reversed(self.part_files(table)):
            if path >= self.part_file(table, index):
                path.unlink()


Store = MemoryStore | FolderStore

"""Where a run's table parts go: a folder of Parquet files, or memory."""

import hashlib
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from d2dsim.errors import InputError
from d2dsim.records.folder import MANIFEST, replacing, write_json
from d2dsim.records.tables import COLUMNS, TIME_COLUMN

__all__ = ["FolderStore", "MemoryStore", "Store", "reading", "summary_digest"]

SUMMARY = "summary.json"
# Waiting for the disk would be much of such a run's time, and doing it again costs little.
_BRIEF_RUN_SECONDS = 1.0


def summary_digest(summary: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(summary, sort_keys=True).encode()).hexdigest()


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Turn the errors of a broken Parquet file into a message."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{place} is damaged: {error}") from None


class MemoryStore:
    def __init__(self) -> None:
        self.parts: dict[str, dict[int, pa.Table]] = defaultdict(dict)

    def put(self, table: str, index: int, part: pa.Table) -> None:
        self.parts[table][index] = part


class FolderStore:
    """Files are whole as soon as they appear. Only `sync` waits for the disk."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unsynced: set[Path] = set()

    def part_files(self, table: str) -> list[Path]:
        return sorted((self.folder / table).glob("part-*.parquet"))

    def part_file(self, table: str, index: int) -> Path:
        return self.folder / table / f"part-{index:06d}.parquet"

    def put(self, table: str, index: int, part: pa.Table) -> None:
        (self.folder / table).mkdir(exist_ok=True)
        repetitive = [name for name, kind in COLUMNS[table].items() if isinstance(kind, tuple)]
        path, encoded = self.part_file(table, index), pa.BufferOutputStream()
        pq.write_table(
            part,
            encoded,
            use_dictionary=repetitive,
            write_statistics=[TIME_COLUMN.get(table, "node")],
            write_page_checksum=True,
            store_schema=False,
        )
        with replacing(path, sync=False) as file:
            file.write(encoded.getvalue())
        self._unsynced.add(path)

    def count_rows(self, table: str) -> int:
        with reading(self.folder / table):
            return sum(pq.read_metadata(path).num_rows for path in self.part_files(table))

    def begin(self, manifest: dict[str, Any]) -> None:
        write_json(self.folder / MANIFEST, manifest, sync=False)
        self._unsynced.add(self.folder / MANIFEST)
        for table in manifest["tables"]:
            (self.folder / table).mkdir()

    def finish(self, manifest: dict[str, Any], summary: dict[str, Any]) -> None:
        """Mark the run as finished, last of all."""
        worth_waiting = manifest["wall_s"] > _BRIEF_RUN_SECONDS
        if worth_waiting:
            self.sync()
        write_json(self.folder / SUMMARY, summary, sync=worth_waiting)
        write_json(self.folder / MANIFEST, manifest, sync=worth_waiting)

    def sync(self) -> None:
        """Make all that has been written outlive a power cut."""
        for path in self._unsynced:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        self._unsynced.clear()

    def drop_parts_from(self, table: str, index: int) -> None:
        # From the end, so that a kill part way leaves no hole.
        for path in reversed(self.part_files(table)):
            if path >= self.part_file(table, index):
                path.unlink()

    def clear(self) -> None:
        for name in (SUMMARY, "report.html"):
            (self.folder / name).unlink(missing_ok=True)
        for table in COLUMNS:
            if (self.folder / table).is_dir():
                shutil.rmtree(self.folder / table)


Store = MemoryStore | FolderStore

"""Where a run's table parts go: a folder of Parquet files, or memory."""

import hashlib
import json
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from d2dsim.errors import InputError
from d2dsim.records.folder import replacing, write_json
from d2dsim.records.tables import COLUMNS

__all__ = ["FolderStore", "MemoryStore", "Store", "reading", "summary_digest"]

SUMMARY = "summary.json"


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
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def part_files(self, table: str) -> list[Path]:
        return sorted((self.folder / table).glob("part-*.parquet"))

    def part_file(self, table: str, index: int) -> Path:
        return self.folder / table / f"part-{index:06d}.parquet"

    def put(self, table: str, index: int, part: pa.Table) -> None:
        (self.folder / table).mkdir(exist_ok=True)
        repetitive = [name for name, kind in COLUMNS[table].items() if isinstance(kind, tuple)]
        with replacing(self.part_file(table, index)) as file:
            pq.write_table(part, file, use_dictionary=repetitive, write_page_checksum=True)

    def count_rows(self, table: str) -> int:
        with reading(self.folder / table):
            return sum(pq.read_metadata(path).num_rows for path in self.part_files(table))

    def put_summary(self, summary: dict[str, Any]) -> None:
        write_json(self.folder / SUMMARY, summary)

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

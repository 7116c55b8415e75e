"""Results: table schemas, the Parquet writer, the summary and Run."""

from d2dsim.records.folder import (
    FORMAT_VERSION,
    lock_folder,
    read_json,
    read_manifest,
    replacing,
    write_json,
)
from d2dsim.records.run import Run, format_figure, open_run
from d2dsim.records.tables import COLUMNS

__all__ = [
    "COLUMNS",
    "FORMAT_VERSION",
    "Run",
    "format_figure",
    "lock_folder",
    "open_run",
    "read_json",
    "read_manifest",
    "replacing",
    "write_json",
]

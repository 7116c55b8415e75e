"""Results: table schemas, the Parquet writer, the summary and Run."""

from d2dsim.records.run import Run

__all__ = ["Run"]

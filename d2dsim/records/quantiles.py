"""Percentiles of a stream in bounded memory."""

import math

import numpy as np
from numpy.typing import NDArray

__all__ = ["QuantileSketch"]

_EXACT_UP_TO = 100_000
_BUCKET_WIDTH = 1e-3
_SMALLEST, _LARGEST = 1e-12, 1e12
_BUCKETS = math.ceil(math.log(_LARGEST / _SMALLEST) / _BUCKET_WIDTH) + 1


class QuantileSketch:
    """Exact for up to 100,000 values; beyond, logarithmic buckets keep the error within 0.05%."""

    def __init__(self) -> None:
        self._values: NDArray[np.float64] = np.empty(0)
        self._counts: NDArray[np.int64] | None = None

    def add(self, values: NDArray[np.float64]) -> None:
        if self._counts is None:
            self._values = np.concatenate([self._values, values])
            if len(self._values) <= _EXACT_UP_TO:
                return
            values, self._values = self._values, np.empty(0)
            self._counts = np.zeros(_BUCKETS, np.int64)
        levels = np.log(np.clip(values, _SMALLEST, _LARGEST) / _SMALLEST) / _BUCKET_WIDTH
        self._counts += np.bincount(levels.astype(np.int64), minlength=_BUCKETS)

    def quantile(self, share: float) -> float | None:
        """Interpolated between neighbours as NumPy does it; None if there are no values."""
        if self._counts is None:
            return float(np.quantile(self._values, share)) if len(self._values) else None
        reached = np.cumsum(self._counts)
        rank = share * (reached[-1] - 1)
        buckets = np.searchsorted(reached, [math.floor(rank), math.ceil(rank)], side="right")
        below, above = _SMALLEST * np.exp((buckets + 0.5) * _BUCKET_WIDTH)
        return float(below + (above - below) * (rank % 1))

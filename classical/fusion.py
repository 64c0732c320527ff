"""Combining several traces of beat probability into one."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from classical.arrays import Floats

SPAN_S = 2.0
MIN_AGREEMENT = 0.5  # Two views of one heart agree near 1, and two hearts near 0.2.


def fuse(traces: Floats, fs: float) -> Floats:
    """Average ``(traces, samples)``, favouring at each moment those that are the most decided."""
    if len(traces) == 1:
        return traces[0]
    weights = (_decided(traces, fs) + 1e-5) ** 2
    return np.sum(weights * traces, axis=0) / np.sum(weights, axis=0)


def same_heart(traces: Floats, fs: float) -> Floats:
    """Drop the traces that mark other beats than the first does, such as a twin's.

    Only the times at which both are decided count, so a trace that takes over when the first
    fades is kept.
    """
    decided = _decided(traces, fs)
    both = np.minimum(decided, decided[0]) ** 2
    squares = traces**2
    shared = np.sum(both * traces * traces[0], axis=1)
    possible = np.sqrt(np.sum(both * squares, axis=1) * np.sum(both * squares[0], axis=1))
    return traces[shared >= MIN_AGREEMENT * possible]


def _decided(traces: Floats, fs: float) -> Floats:
    return np.maximum(uniform_filter1d(traces**2 * traces, round(SPAN_S * fs), axis=1), 0)

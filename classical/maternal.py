"""Maternal QRS detection on any number of leads."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from classical.arrays import Floats, Indices
from classical.epochs import correlate_leads, local_maxima, stack_beats, subsample_peaks
from classical.filters import clean, robust_scale
from classical.tracking import Rhythm, track

RATE_HZ = 125
BAND_HZ = (5.0, 22.0)  # Holds the wide maternal QRS, and little of the narrow fetal one.
QRS_S = 0.1
BLOCK_S = 1.5  # Holds at least one beat down to 40 bpm.
LEVEL_BLOCKS = 9  # The expected beat size follows the median of this many blocks.
RHYTHM = Rhythm(shortest_s=0.3, longest_s=2.2, change_cost=8, max_change_cost=3, restart_cost=3)


def detect_maternal(leads: Floats, fs: float) -> Indices:
    """Find the mother's beats in ``(leads, samples)``, as sample indices.

    The largest wide complexes make a template across all leads. Its matched filter finds the
    rest, and tells them from fetal beats by both size and shape.
    """
    x = clean(leads, fs, RATE_HZ, *BAND_HZ)
    x /= robust_scale(x)
    half = round(QRS_S * RATE_HZ)
    envelope = _envelope(x, half)
    seeds = _block_maxima(envelope)
    template = _template(x, seeds, half)
    if not template.any():
        return np.empty(0, dtype=np.int64)
    gain = correlate_leads(x, template) / np.sum(template**2)
    peaks = local_maxima(gain, 0.1, 0.1 * RATE_HZ)
    size = gain[peaks] / _level(gain, peaks)
    norms = np.sqrt(np.sum(stack_beats(x, peaks, half, half + 1) ** 2, axis=(0, 2)))
    likeness = gain[peaks] * np.linalg.norm(template) / norms
    scores = 12 * (np.minimum(size, 1) * likeness - 0.45)
    keep = scores > -3
    peaks = peaks[keep][track(peaks[keep] / RATE_HZ, scores[keep], RHYTHM)]
    beats = np.sort(np.concatenate([subsample_peaks(gain, peaks), _ectopics(envelope, peaks)]))
    return np.minimum(np.round(beats * fs / RATE_HZ).astype(np.int64), leads.shape[1] - 1)


def _envelope(x: Floats, width: int) -> Floats:
    return np.sqrt(np.abs(uniform_filter1d(np.sum(x**2, axis=0), width)))


def _block_maxima(x: Floats) -> Indices:
    block = min(round(BLOCK_S * RATE_HZ), len(x))
    starts = np.arange(len(x) // block) * block
    return starts + x[: len(starts) * block].reshape(-1, block).argmax(axis=1)


def _level(x: Floats, at: Indices) -> Floats:
    """The size that a beat is expected to have in `x` at each given sample."""
    tops = _block_maxima(x)
    level = median_filter(x[tops], LEVEL_BLOCKS, mode="mirror")
    return np.interp(at, tops, np.maximum(level, 0.3 * np.median(level) + 1e-9))


def _template(x: Floats, seeds: Indices, half: int) -> Floats:
    """The median beat, after lining the seeds up on the most typical one, centred on its R wave."""
    beats = stack_beats(x, seeds, half, half + 1).transpose(1, 0, 2)
    flat = beats.reshape(len(seeds), -1)
    flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-20)
    typical = beats[np.argmax(np.sum(np.maximum(flat @ flat.T, 0) ** 2, axis=1))]
    reach = half // 2
    shifts = stack_beats(correlate_leads(x, typical), seeds, reach, reach + 1).argmax(axis=1)
    aligned = np.clip(seeds + shifts - reach, 0, x.shape[1] - 1)
    wide = np.median(stack_beats(x, aligned, half + reach, half + reach + 1), axis=1)
    start = np.argmax(np.sum(wide[:, half : half + 2 * reach + 1] ** 2, axis=0))
    return wide[:, start : start + 2 * half + 1]


def _ectopics(envelope: Floats, beats: Indices) -> Indices:
    """Full-size complexes of another shape, one in each interval that is missing a beat."""
    intervals = np.diff(beats)
    found = []
    if len(intervals):
        margin = round(RHYTHM.shortest_s * RATE_HZ)
        for gap in np.flatnonzero(intervals > max(1.5 * np.median(intervals), 2 * margin)):
            start, stop = beats[gap] + margin, beats[gap + 1] - margin
            top = start + np.argmax(envelope[start:stop])
            if envelope[top] > 0.6 * np.median(envelope[beats]):
                found.append(top)
    return np.array(found, dtype=np.int64)

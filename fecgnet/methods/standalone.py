"""The `standalone` method: the one-graph model, with plain peak picking."""

import numpy as np

from classical.filters import resample
from fecgnet.contract import RATE_HZ, pick_beats
from fecgnet.inference import Models
from fecgnet.stages import NO_BEATS, Beats, Components, Segment

MIN_SAMPLES = 4 * RATE_HZ
GAP_FACTOR = 1.6  # Times the usual interval: a beat is missing, so the interval is not trusted.
MIN_RUN = 5  # Fewer beats in a row make no rate.
LONGEST_INTERVAL_S = 1.5


def beat_probability(segment: Segment, models: Models) -> Components:
    """Run the model. Its fetal output is the only component."""
    leads = resample(segment.abdominal, segment.fs, RATE_HZ)
    n_samples = leads.shape[1]
    padding = ((0, 0), (0, max(0, MIN_SAMPLES - n_samples)))
    fetal, maternal = models.standalone(np.pad(leads, padding, mode="edge"))
    maternal_s = pick_beats(maternal[:n_samples])
    return Components(fetal[None, :n_samples], RATE_HZ, ("fetal probability",), maternal_s)


def find_beats(components: Components, models: Models) -> Beats:
    """Pick the peaks, and drop those too scattered to give a rate."""
    times_s = pick_beats(components.signals[0])
    if len(times_s) < MIN_RUN:
        return NO_BEATS
    intervals = np.diff(times_s, prepend=-np.inf)
    after_gap = intervals > min(GAP_FACTOR * float(np.median(intervals)), LONGEST_INTERVAL_S)
    run = np.cumsum(after_gap)
    keep = np.bincount(run)[run] >= MIN_RUN
    heights = components.signals[0, np.round(times_s * RATE_HZ).astype(np.int64)]
    return Beats(times_s[keep], heights[keep], after_gap[keep])

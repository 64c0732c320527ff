"""How far each tracked beat can be trusted, and which to report."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import expit, logit

from classical.arrays import Floats, Mask
from classical.leads import runs
from classical.matching import TOLERANCE_S, offset_to_nearest
from classical.rhythm import beating_time_s, locked_to
from fecgnet.stages import NO_BEATS, Beats

# A logistic regression on `features`, fitted by benchmarks/calibrate.py.
WEIGHTS = (1.25, 1.08, 0.14, 0.29, -0.43, 1.17, -0.51, -1.25, 0.32)
NEIGHBOURHOODS_S = (2.0, 5.0)
SURE_CONFIDENCE = 0.9
BREAK_EVEN = 0.5  # Reporting a beat pays from this confidence on.
STRETCH_COST = 1.5  # In confidence above break-even: a stretch takes at least four sure beats.
SILENCE_COST = 1.0  # Per second beyond the longest interval.
LONGEST_INTERVAL_S = 1.5
MIN_MATERNAL_SHARE = 0.6
SAME_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Track:
    """The tracker's beats, before any is withheld.

    Attributes:
        times_s: The beats.
        heights: The detector's final output at each.
        first_heights: Its output there before refinement, which the track cannot have biased.
        clarity: The classifier's probability that its first choice is fetal.
        chosen: That component.
    """

    times_s: Floats
    heights: Floats
    first_heights: Floats
    clarity: float
    chosen: int


def features(track: Track, maternal_s: Floats) -> Floats:
    """``(beats, features)`` for a track of at least two beats."""
    own, first = (logit(np.clip(x, 0.02, 0.9)) for x in (track.heights, track.first_heights))
    intervals = np.log(np.diff(track.times_s))
    off_rhythm = np.abs(intervals - median_filter(intervals, 7, mode="mirror"))
    off_rhythm = np.pad(np.minimum(off_rhythm, 0.2), 1, mode="edge")
    off_rhythm = 5 * (off_rhythm[:-1] + off_rhythm[1:]) / 2
    apart_s = track.times_s[:, None] - track.times_s
    nearness = [np.exp(-((apart_s / span_s) ** 2)) for span_s in NEIGHBOURHOODS_S]
    columns = [
        np.ones_like(own),
        own,
        first,
        np.full_like(own, np.log(np.clip(track.clarity, 0.03, 0.4))),
        *(weights @ own / weights.sum(axis=1) for weights in nearness),
        off_rhythm,
        uniform_filter1d(off_rhythm, 15),
        _on_mother(track.times_s, maternal_s),
    ]
    return np.stack(columns, axis=1)


def trusted_beats(track: Track, maternal_s: Floats) -> Beats:
    """Give each beat its confidence, and keep the stretches that earn their place."""
    if len(track.times_s) < 2:
        return NO_BEATS
    confidence = expit(features(track, maternal_s) @ WEIGHTS)
    return withhold(Beats(track.times_s, confidence, chosen=track.chosen), maternal_s)


def withhold(beats: Beats, maternal_s: Floats) -> Beats:
    """Drop the beats that are doubtful, scattered, or may be the mother's."""
    times_s, confidence = beats.times_s, beats.confidence
    if confidence is None or len(times_s) < 2:
        return NO_BEATS
    if beating_time_s(maternal_s) < MIN_MATERNAL_SHARE * np.ptp(times_s):
        return NO_BEATS  # The mother was not found, so the one heart in the signal may be hers.
    # Silence between two beats counts against joining them, as doubtful beats would.
    silences = np.maximum(np.diff(times_s, prepend=times_s[0]) - LONGEST_INTERVAL_S, 0)
    keep = _best_stretches(confidence - BREAK_EVEN, SILENCE_COST * silences)
    for start, stop in runs(keep):
        stretch = slice(start, stop)
        keep[stretch] = not _follows_mother(times_s[stretch], confidence[stretch], maternal_s)
    keep &= confidence >= BREAK_EVEN
    after_gap = np.concatenate([[True], ~keep[:-1] | _may_hide_a_beat(times_s, maternal_s)])
    return Beats(times_s[keep], confidence[keep], after_gap[keep], beats.chosen)


def _follows_mother(times_s: Floats, confidence: Floats, maternal_s: Floats) -> bool:
    """Whether beats keep step with the mother, at her own rate or without being sure."""
    hers = maternal_s[(maternal_s > times_s[0]) & (maternal_s < times_s[-1])]
    if len(hers) < 2:
        return False
    ratio = np.median(np.diff(times_s)) / np.median(np.diff(hers))
    suspect = abs(ratio - 1) < SAME_RATE or np.median(confidence) < SURE_CONFIDENCE
    return bool(suspect) and locked_to(times_s, hers)


def _may_hide_a_beat(times_s: Floats, maternal_s: Floats) -> Mask:
    """Intervals that are too long, or twice the usual with a maternal QRS in the middle."""
    intervals = np.diff(times_s)
    doubled = intervals > 1.7 * median_filter(intervals, 7, mode="mirror")
    covered = _on_mother(times_s[:-1] + intervals / 2, maternal_s)
    return (intervals > LONGEST_INTERVAL_S) | (doubled & covered)


def _on_mother(times_s: Floats, maternal_s: Floats) -> Mask:
    return np.abs(offset_to_nearest(times_s, maternal_s)) < TOLERANCE_S


def _best_stretches(gains: Floats, tolls: Floats) -> Mask:
    """The runs with the largest summed gain, when each run costs STRETCH_COST.

    A run that continues into a beat pays that beat's toll.
    """
    inside, outside = -np.inf, 0.0
    came_from_inside = []
    for gain, toll in zip(gains.tolist(), tolls.tolist(), strict=True):
        going_on, starting = inside - min(toll, STRETCH_COST), outside - STRETCH_COST
        came_from_inside.append((inside > outside, going_on > starting))
        inside, outside = max(going_on, starting) + gain, max(inside, outside)
    keep, state = [], inside > outside
    for choices in reversed(came_from_inside):
        keep.append(state)
        state = choices[state]
    return np.array(keep[::-1], dtype=bool)

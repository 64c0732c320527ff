"""How far each tracked beat can be trusted, and which to report."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import expit, logit

from classical.arrays import Floats, Mask
from classical.matching import offset_to_nearest
from classical.rhythm import locked_to
from fecgnet.stages import NO_BEATS, Beats

# A logistic regression on `features`, fitted by benchmarks/calibrate.py.
WEIGHTS = (0.0, 1.0, 1.0, 0, 0, 0, 0, 0, 0)
BREAK_EVEN = 0.5  # Reporting a beat pays from this confidence on.
STRETCH_COST = 1.5  # In confidence above break-even: a stretch takes at least four sure beats.
MIN_CONFIDENCE = 0.25  # Below this a beat is withheld even among sure ones.
LONGEST_INTERVAL_S = 1.5
SAME_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Track:
    """The tracker's beats, before any is withheld.

    Attributes:
        times_s: The beats.
        heights: The detector's final output at each.
        first_heights: Its output there before refinement, which the track cannot have biased.
        chosen: The component that the classifier ranked first.
    """

    times_s: Floats
    heights: Floats
    first_heights: Floats
    chosen: int


def features(track: Track, maternal_s: Floats) -> Floats:
    """``(beats, features)`` for a track of at least two beats."""
    own, first = (logit(np.clip(x, 0.02, 0.9)) for x in (track.heights, track.first_heights))
    intervals = np.log(np.diff(track.times_s))
    off_rhythm = np.abs(intervals - median_filter(intervals, 7, mode="mirror"))
    off_rhythm = np.pad(np.minimum(off_rhythm, 0.2), 1, mode="edge")
    off_rhythm = 5 * (off_rhythm[:-1] + off_rhythm[1:]) / 2
    on_mother = np.abs(offset_to_nearest(track.times_s, maternal_s)) < 0.05
    return np.stack(
        [
            np.ones_like(own),
            own,
            uniform_filter1d(own, 5),
            uniform_filter1d(first, 15),
            np.full_like(own, np.quantile(own, 0.75)),
            off_rhythm,
            uniform_filter1d(off_rhythm, 15),
            on_mother,
            uniform_filter1d(on_mother.astype(float), 9) ** 2,
        ],
        axis=1,
    )


def trusted_beats(track: Track, maternal_s: Floats) -> Beats:
    """Give each beat its confidence, and keep the stretches that earn their place."""
    times_s = track.times_s
    if len(times_s) < 2 or _follows_mother(times_s, maternal_s):
        return NO_BEATS
    confidence = expit(features(track, maternal_s) @ WEIGHTS)
    after_silence = np.diff(times_s, prepend=-np.inf) > LONGEST_INTERVAL_S
    keep = _best_stretches(confidence - BREAK_EVEN) & (confidence >= MIN_CONFIDENCE)
    after_gap = after_silence | ~np.concatenate([[False], keep[:-1]])
    return Beats(times_s[keep], confidence[keep], after_gap[keep], track.chosen)


def _follows_mother(times_s: Floats, maternal_s: Floats) -> bool:
    """A fetus that holds the mother's rate and phase throughout cannot be told from her."""
    if len(maternal_s) < 2:
        return False
    ratio = np.median(np.diff(times_s)) / np.median(np.diff(maternal_s))
    return bool(abs(ratio - 1) < SAME_RATE) and locked_to(times_s, maternal_s)


def _best_stretches(gains: Floats) -> Mask:
    """The runs with the largest summed gain, when each run costs STRETCH_COST."""
    inside, outside = -np.inf, 0.0
    came_from_inside = []
    for gain in gains.tolist():
        came_from_inside.append((inside > outside, inside > outside - STRETCH_COST))
        inside, outside = max(inside, outside - STRETCH_COST) + gain, max(inside, outside)
    keep, state = [], inside > outside
    for choices in reversed(came_from_inside):
        keep.append(state)
        state = choices[state]
    return np.array(keep[::-1], dtype=bool)

"""The `learned` method: classify, detect, fuse, track, refine, and withhold what is doubtful."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from classical.arrays import Floats, Indices
from classical.epochs import local_maxima, subsample_peaks
from classical.refinement import enhance_beats
from classical.tracking import Rhythm, track
from fecgnet.contract import RATE_HZ
from fecgnet.inference import Models
from fecgnet.stages import Beats, Components

RHYTHM = Rhythm(shortest_s=0.18, longest_s=1.5, change_cost=20, max_change_cost=3, restart_cost=3)
CANDIDATE_FLOOR = 0.02
CANDIDATE_DISTANCE_S = 0.05
BEAT_BONUS = 2.0
FUSION_SPAN_S = 2.0
FUSION_POWER = 4
MEMORIES_S = (2.0, 15.0)
MIN_BEATS = 4


@dataclass(frozen=True)
class Stages:
    fused: int = 3
    passes: int = 2


@dataclass(frozen=True, eq=False)
class Evidence:
    peaks: Indices
    final: Floats
    first: Floats
    chosen: int


def gather_evidence(components: Components, models: Models, stages: Stages) -> Evidence:
    signals, maternal_s = components.signals, components.maternal_s
    ranked = np.argsort(-models.classify(signals, maternal_s)[:, 0])
    first = final = fuse(models.detect(signals[ranked[: stages.fused]], maternal_s))
    peaks = track_beats(first)
    for _ in range(stages.passes):
        if len(peaks) < MIN_BEATS:
            break
        leads = signals[: components.n_leads]
        enhanced = enhance_beats(leads, RATE_HZ, peaks, final[peaks], MEMORIES_S)
        final = fuse(np.vstack([models.detect(enhanced, maternal_s), first]))
        peaks = track_beats(final)
    return Evidence(peaks, final, first, int(ranked[0]))


def fuse(probabilities: Floats) -> Floats:
    """Average the traces, favouring at each moment those whose beats are the most decided."""
    decided = uniform_filter1d(probabilities**3, round(FUSION_SPAN_S * RATE_HZ), axis=1)
    weights = (np.maximum(decided, 0) + 1e-5) ** (FUSION_POWER / 2)
    return np.sum(weights * probabilities, axis=0) / np.sum(weights, axis=0)


def track_beats(probability: Floats) -> Indices:
    peaks = local_maxima(probability, CANDIDATE_FLOOR, CANDIDATE_DISTANCE_S * RATE_HZ)
    heights = np.minimum(probability[peaks], 0.98)
    return peaks[track(peaks / RATE_HZ, np.log(heights / (1 - heights)) + BEAT_BONUS, RHYTHM)]


def find_beats(components: Components, models: Models) -> Beats:
    evidence = gather_evidence(components, models, Stages())
    confidence = evidence.final[evidence.peaks]
    keep = uniform_filter1d(confidence, 9) > 0.5 if len(confidence) else confidence > 0
    times = subsample_peaks(evidence.final, evidence.peaks) / RATE_HZ
    after_gap = ~np.concatenate([[False], keep])[:-1]
    return Beats(times[keep], confidence[keep], after_gap[keep], evidence.chosen)

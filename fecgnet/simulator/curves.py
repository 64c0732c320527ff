"""Random smooth functions of time, from which rhythms, movement and bursts are built."""

import numpy as np

from classical.arrays import Floats

_N_SINES = 8


def wander(rng: np.random.Generator, times_s: Floats, band_hz: tuple[float, float]) -> Floats:
    """An irregular oscillation within a band, with a mean of 0 and an SD of 1 in the long run."""
    hz = np.exp(rng.uniform(np.log(band_hz[0]), np.log(band_hz[1]), _N_SINES))
    phases = rng.uniform(0, 2 * np.pi, _N_SINES)
    return np.sqrt(2 / _N_SINES) * np.sin(2 * np.pi * hz * times_s[..., None] + phases).sum(-1)


def plateau(times_s: Floats, start_s: float, stop_s: float, ramp_s: float) -> Floats:
    """1 from `start_s` to `stop_s`, falling smoothly to 0 over `ramp_s` on either side."""
    outside = np.maximum(start_s - times_s, times_s - stop_s)
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(outside / ramp_s, 0, 1))


def episodes(
    rng: np.random.Generator, duration_s: float, every_s: float, length_s: tuple[float, float]
) -> Floats:
    """Start and stop of separate episodes. Even the shortest recording holds one, shortened."""
    count = max(1, round(duration_s / every_s))
    slot_s = duration_s / count
    lengths_s = np.minimum(rng.uniform(*length_s, count), 0.7 * slot_s)
    starts_s = slot_s * np.arange(count) + rng.uniform(0, slot_s - lengths_s)
    return np.column_stack([starts_s, starts_s + lengths_s])


def bumps(times_s: Floats, spans_s: Floats, heights: Floats) -> Floats:
    """One flat-topped bump within each span, and 0 elsewhere. `times_s` must be in order."""
    curve = np.zeros_like(times_s)
    for (start_s, stop_s), height in zip(spans_s, heights, strict=True):
        inside = slice(*np.searchsorted(times_s, [start_s, stop_s]))
        ramp_s = 0.3 * (stop_s - start_s)
        curve[inside] += height * plateau(
            times_s[inside], start_s + ramp_s, stop_s - ramp_s, ramp_s
        )
    return curve

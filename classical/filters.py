"""Zero-phase filters, resampling and scaling."""

from fractions import Fraction
from functools import lru_cache
from math import ceil

import numpy as np
from scipy import fft, signal

from classical.arrays import Floats

MAINS_HZ = (50.0, 60.0)
NOTCH_WIDTH_HZ = 2.0  # Mains drifts by tenths of a hertz, and its amplitude with movement.
MAD_TO_SD = 1.4826  # For Gaussian noise.
_PAD_S = 0.5
_SCALE_SAMPLES = 2000  # Enough for a median within a few percent.


def band_pass(x: Floats, fs: float, low_hz: float, high_hz: float, order: int) -> Floats:
    """Butterworth band-pass, run forwards and backwards. The top edge stays below Nyquist."""
    edges = [low_hz, min(high_hz, 0.45 * fs)]
    return signal.sosfiltfilt(signal.butter(order, edges, "bandpass", fs=fs, output="sos"), x)


def notch_mains(x: Floats, fs: float) -> Floats:
    """Remove both 50 and 60 Hz, since a file does not say where it was recorded."""
    for hz in MAINS_HZ:
        if hz < fs / 2:
            x = signal.filtfilt(*signal.iirnotch(hz, hz / NOTCH_WIDTH_HZ, fs=fs), x)
    return x


def resample(x: Floats, fs: float, to_fs: float) -> Floats:
    """Polyphase resampling. Sample 0 keeps its time."""
    ratio = Fraction(to_fs / fs).limit_denominator(20_000)
    if ratio == 1:
        return x
    return signal.resample_poly(x, ratio.numerator, ratio.denominator, axis=-1, padtype="line")


def clean(x: Floats, fs: float, to_fs: int, low_hz: float, high_hz: float) -> Floats:
    """Band-pass, notch the mains and resample, in one pass through the spectrum, in float32.

    The response is that of a zero-phase Butterworth filter. One transform each way costs a
    fraction of the separate filters.
    """
    n = x.shape[-1]
    pad = min(round(_PAD_S * fs), n - 1)
    seconds = fft.next_fast_len(ceil((n + 2 * pad) / fs), real=True)
    padded = np.zeros((*x.shape[:-1], round(seconds * fs)), dtype=np.float32)
    # The transform is circular, so the lead-in goes at the far end. Each end is mirrored and
    # faded out, which leaves no step to ring.
    fade = np.cos(np.linspace(0, np.pi / 2, pad)) ** 2
    padded[..., :n] = x
    padded[..., n : n + pad] = x[..., : -pad - 2 : -1][..., 1:] * fade
    padded[..., : -pad - 1 : -1] = x[..., 1 : pad + 1] * fade
    n_out = seconds * to_fs
    spectrum = fft.rfft(padded)[..., : n_out // 2 + 1]
    spectrum *= _response(spectrum.shape[-1], seconds, low_hz, high_hz)
    spectrum *= n_out / padded.shape[-1]
    return fft.irfft(spectrum, n_out)[..., : ceil(n * to_fs / fs)]


@lru_cache(maxsize=32)
def _response(bins: int, seconds: int, low_hz: float, high_hz: float) -> Floats:
    hz = np.maximum(np.arange(bins) / seconds, 1e-6)
    gain = 1 / (1 + (low_hz / hz) ** 6) / (1 + (hz / high_hz) ** 10)
    for mains in (*MAINS_HZ, 2 * MAINS_HZ[0]):
        gain *= 1 - np.exp(-(((hz - mains) / (NOTCH_WIDTH_HZ / 2)) ** 4))
    return gain.astype(np.float32)


def robust_scale(x: Floats) -> Floats:
    """The background's standard deviation, from the median size of zero-centred signals.

    The last axis is kept with length 1, and the result is never zero, so ``x / robust_scale(x)``
    is always safe.
    """
    sizes = np.abs(x[..., :: max(1, x.shape[-1] // _SCALE_SAMPLES)])
    middle = sizes.shape[-1] // 2
    median = np.partition(sizes, middle, axis=-1)[..., middle : middle + 1]
    # A noiseless signal is near zero between beats; the floor keeps its peaks in range.
    floor = 0.02 * sizes.mean(axis=-1, keepdims=True) + np.finfo(np.float32).tiny
    return np.maximum(MAD_TO_SD * median, floor)

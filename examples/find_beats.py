"""Find heartbeats with standalone.onnx, using nothing but numpy and onnxruntime.

    python find_beats.py standalone.onnx leads.csv

The CSV has one row per sample at 250 Hz, one column per abdominal lead, and no header.
"""

import json
import os
import sys

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import numpy as np
import onnxruntime

THRESHOLD = 0.5
MIN_DISTANCE = 50  # 200 ms at 250 Hz.


def pick_peaks(probability: np.ndarray) -> list[int]:
    """Local maxima above the threshold. Of two that are too close, the higher stays."""
    padded = np.pad(probability, 1)
    is_top = (probability > padded[:-2]) & (probability >= padded[2:])
    tops = np.flatnonzero(is_top & (probability > THRESHOLD))
    peaks: list[int] = []
    for top in tops[np.argsort(-probability[tops])].tolist():
        if all(abs(top - peak) >= MIN_DISTANCE for peak in peaks):
            peaks.append(top)
    return sorted(peaks)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    leads = np.loadtxt(sys.argv[2], delimiter=",", dtype=np.float32, ndmin=2).T
    session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
    fetal, maternal = session.run(["fetal", "maternal"], {"signal": leads[None]})
    print(json.dumps({"fetal": pick_peaks(fetal[0]), "maternal": pick_peaks(maternal[0])}))

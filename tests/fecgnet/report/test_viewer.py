import base64
import zlib

import numpy as np
import pytest

from fecgnet.analysis import analyse
from fecgnet.plots.style import FETUS
from fecgnet.report import viewer


def unpack(text, dtype):
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


@pytest.mark.parametrize("n_leads", [1, 4, 32, 512])
@pytest.mark.parametrize("duration_s", [5, 600, 3600, 6 * 3600, 86_400, 31 * 86_400])
def test_the_samples_fit_at_any_size(n_leads, duration_s):
    ranked = list(reversed(range(n_leads)))
    plan = viewer.plan_leads(ranked, duration_s)
    assert (len(plan.columns) + 1) * plan.fs * duration_s <= viewer.MAX_SAMPLES
    assert plan.cancelled == ranked[0]
    assert plan.columns == sorted(ranked[: len(plan.columns)])
    if duration_s <= 3600:
        assert plan.fs >= 250 and len(plan.columns) >= min(n_leads, 4)


@pytest.mark.parametrize("step", [1, 2, 8])
def test_stored_peaks_stay_under_their_marks_across_pieces(known, step):
    recording, result = known(duration_s=150, fs=512, maternal_snr_db=30)
    plan = viewer.Plan([0], 1, step)
    data = viewer.viewer_data(recording, result, {FETUS: analyse(result)}, plan)
    marks = {heart["label"]: heart["steps_ms"] for heart in data["beats"]}
    beats_s = unpack(marks["Fetus"], "<u4").cumsum() / 1000
    assert beats_s == pytest.approx(result.fetal_peaks / result.fs, abs=1e-3)

    lead = data["leads"][0]
    codes = unpack(lead["codes"], "i1") / viewer.LEVELS
    sizes = (codes**2 * unpack(lead["scales"], "<f8").repeat(viewer.BLOCK))[: round(150 * plan.fs)]
    near = round(0.1 * plan.fs)
    late = np.round(beats_s[-40:-2] * plan.fs).astype(int)
    offsets = [sizes[beat - near : beat + near].argmax() - near for beat in late]
    assert abs(np.median(offsets)) / plan.fs <= 0.016

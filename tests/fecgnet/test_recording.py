import pickle

import numpy as np
import pytest

from fecgnet import InputError, Recording
from fecgnet.recording import MAX_LEADS

GOOD = np.zeros((1000, 2))


@pytest.mark.parametrize(
    ("array", "fs", "cause"),
    [
        (["a", "b"], 250, "not numbers"),
        (None, 250, "not numbers"),
        ([{"a": 1}, 2], 250, "not all numbers"),
        (GOOD + 1j, 250, "complex"),
        ([[1, 2], [3]], 250, "ragged"),
        ([], 250, "empty"),
        (np.zeros((100, 0)), 250, "empty"),
        (np.zeros((9, 3, 3)), 250, r"shape \(9, 3, 3\)"),
        (GOOD.T, 250, "transposed"),
        (np.zeros((600, MAX_LEADS + 1)), 250, "limit"),
        (GOOD, None, "fs="),
        (GOOD, float("nan"), "positive"),
        (GOOD, -250, "positive"),
        (GOOD, "250", "one number"),
        (GOOD, True, "one number"),
        (GOOD, 1e9, "limit"),
        (GOOD, 1e-9, "days"),
    ],
)
def test_a_bad_array_names_its_fault(array, fs, cause):
    with pytest.raises(InputError, match=cause):
        Recording.from_array(array, fs)


def test_infinite_and_masked_samples_are_missing_and_the_input_is_untouched():
    array = np.array([1.0, np.inf, -np.inf, 4.0])
    signals = Recording.from_array(np.ma.masked_equal(array, 4), 250).signals
    np.testing.assert_array_equal(signals[:, 0], [1, np.nan, np.nan, np.nan])
    Recording.from_array(array, 250).signals[:] = 0
    assert array.tolist() == [1, np.inf, -np.inf, 4]


def test_windows_are_clipped_floats_and_survive_pickling():
    recording = pickle.loads(pickle.dumps(Recording.from_array(np.arange(10, dtype="i2"), 250)))
    assert recording.window(-5, 2).tolist() == [[0.0], [1.0]]
    assert recording.window(8, 99).dtype == np.float64
    assert recording.window(20, 30).shape == recording.window(-9, -1).shape == (0, 1)

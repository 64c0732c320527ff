import edfio
import numpy as np
import pytest
import wfdb

from fecgnet import read
from fecgnet.io import find_records


@pytest.mark.parametrize(
    ("folder", "n_abdominal", "n_thoracic", "annotator", "heart"),
    [
        ("challenge-2013/set-a", {4}, 0, "fqrs", "fetal"),
        ("challenge-2013/set-b", {4}, 0, None, None),
        ("adfecgdb", {4}, 0, "qrs", "fetal"),
        ("nifecgdb", {3, 4}, 2, "qrs", "maternal"),
        ("ninfea", {24}, 3, None, None),
        ("nifeadb", {4, 5}, 1, None, None),
    ],
)
def test_databases_read_right_with_no_options(
    data, folder, n_abdominal, n_thoracic, annotator, heart
):
    for path in find_records(data / folder):
        recording = read(path)
        if path.suffix == ".edf":
            name = str(path)
            expected = np.column_stack([signal.data for signal in edfio.read_edf(path).signals])
        else:
            name = str(path.with_suffix(""))
            expected = wfdb.rdrecord(name).p_signal
        np.testing.assert_allclose(recording.signals, expected, atol=1e-9)
        assert len(recording.abdominal) in n_abdominal and len(recording.thoracic) == n_thoracic
        assert recording.warnings == ()
        found = {"fetal": recording.fetal_reference, "maternal": recording.maternal_reference}
        if heart:
            np.testing.assert_array_equal(found.pop(heart), wfdb.rdann(name, annotator).sample)
        assert all(beats is None for beats in found.values())


def test_exports(data):
    exported, original = read(data / "exports/a01.csv"), read(data / "challenge-2013/set-a/a01")
    assert (exported.fs, exported.lead_names, exported.units) == (
        1000,
        original.lead_names,
        original.units,
    )
    np.testing.assert_allclose(exported.signals, original.signals)
    assert read(data / "exports/ecgca102_edfm.mat", fs=1000).abdominal == (0, 1, 2, 3, 4)
    daisy = read(data / "daisy", thoracic=[5, 6, 7])
    assert (daisy.fs, daisy.n_samples, daisy.abdominal) == (250, 2500, (0, 1, 2, 3, 4))

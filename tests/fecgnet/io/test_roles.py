import numpy as np
import pytest

from fecgnet import InputError, read
from fecgnet.io import write_wfdb


@pytest.fixture
def roles(tmp_path):
    def of(names, **options):
        write_wfdb(tmp_path / "r", np.zeros((100, len(names))), 250, names, "uV")
        recording = read(tmp_path / "r", **options)
        return recording.abdominal, recording.thoracic

    return of


@pytest.mark.parametrize(
    ("names", "abdominal", "thoracic"),
    [
        (["Direct_1", "Abdomen_1", "ABDOMEN 2"], (1, 2), ()),
        (["uni_abd1", "bi_tho1", "dc1", "matrsp", "saw", "sync"], (0,), (1,)),
        (["ECG", "Abdomen_1"], (1,), (0,)),
        (["ECG"], (0,), ()),
        (["ECG1", "ECG2", "Chest", "Resp"], (0, 1), (2,)),
        (["", "ch2", "AccX", "Marker", "Status", "Abdominal belt"], (0, 1), ()),
        (["AECG1", "V2", "mECG", "fECG", "FHR", "MaternalHR"], (0,), (1, 2)),
        (["fECG1", "fECG2"], (0, 1), ()),
        (["Tórax", "Abdómen"], (1,), (0,)),
    ],
)
def test_names_give_roles(roles, names, abdominal, thoracic):
    assert roles(names) == (abdominal, thoracic)


@pytest.mark.parametrize(
    ("options", "abdominal", "thoracic"),
    [
        ({"thoracic": [0]}, (1,), (0,)),
        ({"thoracic": []}, (0, 1), ()),
        ({"thoracic": ""}, (0, 1), ()),
        ({"abdominal": "B, 0"}, (1, 0), (2,)),
        ({"abdominal": np.int64(2)}, (2,), ()),
        ({"abdominal": range(2), "thoracic": "chest"}, (0, 1), (2,)),
    ],
)
def test_options_overrule_names(roles, options, abdominal, thoracic):
    assert roles(["a", "b", "chest", "Direct_1"], **options) == (abdominal, thoracic)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"abdominal": ["nope"]}, "there are a, a, chest"),
        ({"abdominal": [4]}, "0 to 3"),
        ({"abdominal": [-1]}, "0 to 3"),
        ({"abdominal": [0.5]}, "0 to 3"),
        ({"abdominal": ["a"]}, "give an index"),
        ({"abdominal": [0], "thoracic": [0]}, "both"),
        ({"thoracic": [0, 1]}, "--abdominal"),
        ({"abdominal": ["Direct_1"]}, "scalp"),
    ],
)
def test_bad_options_are_refused(roles, options, cause):
    with pytest.raises(InputError, match=cause):
        roles(["a", "a", "chest", "Direct_1"], **options)

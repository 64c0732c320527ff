"""Files written by earlier releases, from simulated data. They are never written anew."""

import json
from pathlib import Path

import pytest

from fecgnet import Result
from fecgnet_training.labelled_set import open_set
from fecgnet_training.pool import load_pool

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_result_opens_whole(folder):
    stored = json.loads((folder / "result.json").read_text())
    again = Result.from_dict(stored).to_dict()
    assert stored["fetal_peaks"]
    for key in stored.keys() - {"format_version", "analysis"}:
        assert again[key] == stored[key]


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_labelled_set_can_be_trained_on(folder):
    labelled = open_set(folder / "labelled")
    pool = load_pool(labelled, list(labelled.entries), use_references=True)
    assert [example.view for example in pool.examples][:2] == ["leads", "refined"]
    assert len(pool.labels[0].fetal_s) > 10

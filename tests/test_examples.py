"""The two ONNX consumers, against fecgnet's own output."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fecgnet

EXAMPLES = Path(__file__).parents[1] / "examples"
COMMANDS = {
    "python": [sys.executable, EXAMPLES / "find_beats.py"],
    "javascript": ["node", EXAMPLES / "javascript" / "find_beats.mjs"],
}


@pytest.mark.parametrize("language", COMMANDS)
def test_a_consumer_finds_the_same_beats(language, tmp_path):
    installed = shutil.which("node") and (EXAMPLES / "javascript" / "node_modules").is_dir()
    if language == "javascript" and not installed and not os.environ.get("CI"):
        pytest.skip("needs Node.js, and `npm install` in examples/javascript")
    truth = fecgnet.simulate(duration_s=20, fs=250, electrodes=(1, 11, 22, 32), maternal_snr_db=12)
    np.savetxt(tmp_path / "leads.csv", truth.recording.signals, delimiter=",")
    model = fecgnet.load_models().folder / "standalone.onnx"
    found = json.loads(
        subprocess.check_output([*COMMANDS[language], model, tmp_path / "leads.csv"])
    )
    ours = fecgnet.extract(truth.recording, method="standalone")
    np.testing.assert_allclose(found["fetal"], ours.fetal_peaks, atol=1)
    np.testing.assert_allclose(found["maternal"], ours.maternal_peaks, atol=1)
    assert fecgnet.score(truth.fetal_peaks, found["fetal"], 250).f1 > 97

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import fecgnet
from fecgnet.analysis import analyse
from fecgnet.methods import METHODS
from fecgnet.recording import ArraySource
from fecgnet.report import write_report
from fecgnet.result import NO_SIGNAL


@pytest.fixture
def words(tmp_path):
    """Write a report, and return the text that a reader sees."""

    def write(recording, result, **options):
        write_report(tmp_path / "report.html", recording, result, **options)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import|https?://""", page)
        body = page[page.index("<body>") : page.index("<script")]
        return " ".join(html.unescape(re.sub("<[^>]*>", "", body)).split())

    return write


def test_the_answer_comes_first_and_absent_measures_have_reasons(known, words):
    recording, result = known()
    text = words(recording, replace(result, warnings=("lead 3 is dead",)))
    answer, rest = text.split("Heart-rate analysis")
    assert f"Fetal heart rate {result.fhr_bpm:.1f} bpm" in answer
    assert f"Mother's heart rate {result.mhr_bpm:.1f} bpm" in answer
    for phrase in ("Coverage 100 %", "Warning: lead 3 is dead", "not a medical device"):
        assert phrase in answer
    reasons = analyse(result).absent.values()
    assert reasons and all(reason[1:] in rest for reason in reasons)
    assert "Reduced" not in rest


def test_without_trusted_beats_there_is_no_fetal_figure(known, words):
    text = words(*known(fetus=False))
    assert NO_SIGNAL in text
    assert "Fetal heart rate" not in text
    assert "neither pick is a trusted fetal signal" in text


@pytest.mark.parametrize("method", METHODS)
def test_every_method(known, words, method):
    recording, _ = known(duration_s=8, electrodes=(1, 11, 22, 33))
    result = fecgnet.extract(recording, method=method)
    text = words(recording, result)
    assert f"method {method}" in text and "Ic4FECG picks" in text
    unjudged = result.confidence is None and result.fhr_bpm is not None
    assert ("does not judge its own beats" in text) == unjudged


def test_twins(known, words):
    recording, result = known("twins", twin_fhr_bpm=165)
    assert f"Twin's heart rate {result.twin.fhr_bpm:.1f} bpm" in words(recording, result)
    lone = replace(result, twin=known(fetus=False)[1])
    assert "No reliable second fetal signal" in words(recording, lone)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_a_recording_with_nothing_in_it(words, fill):
    recording = fecgnet.Recording.from_array(np.full((2600, 2), fill), 250)
    text = words(recording, fecgnet.extract(recording))
    assert NO_SIGNAL in text and "No abdominal lead is usable" in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1, 1e-30])
def test_gaps_and_a_flat_lead_in_any_unit(known, words, scale):
    recording, _ = known(electrodes=(1, 11, 22), fs=333.3)
    signals = recording.signals * scale
    signals[:, 0], signals[2000:3000] = 5 * scale, np.nan
    broken = replace(recording, source=ArraySource(signals))
    text = words(broken, fecgnet.extract(broken, method="ts-ica"))
    assert "is dead and was dropped" in text and "two standard errors" in text


def test_a_folder_without_the_classifier_costs_only_the_components(known, words, tmp_path):
    text = words(*known(), models=tmp_path)
    assert "components could not be rated" in text and "Fetal heart rate" in text


def test_an_hour_of_32_leads_is_small_and_says_what_was_left_out(hour_report):
    assert hour_report.stat().st_size < 10_000_000
    assert "5 of the 32 abdominal leads, at 250 Hz" in hour_report.read_text(encoding="utf-8")


def test_a_failure_leaves_the_old_file(known, tmp_path):
    recording, result = known()
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(fecgnet.InputError, match="the result is of 99 samples"):
        write_report(path, recording, replace(result, n_samples=99))
    with pytest.raises(fecgnet.InputError, match="cannot write"):
        write_report(path / "inside.html", recording, result)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("folder", ["challenge-2013/set-a", "ninfea", "nifecgdb"])
def test_real_recordings(data, words, folder):
    recording = fecgnet.read(fecgnet.io.find_records([data / folder])[0])
    assert "Ic4FECG picks" in words(recording, fecgnet.extract(recording))

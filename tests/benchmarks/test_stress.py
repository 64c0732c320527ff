import runpy
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner


@pytest.fixture(scope="module")
def stress():
    script = Path(__file__).parents[2] / "benchmarks" / "stress.py"
    return SimpleNamespace(**runpy.run_path(str(script)))


def test_the_full_plan_is_the_papers(stress):
    trials = stress.plan(stress.FULL_REPEATS, stress.FULL_DURATION_S)
    assert len(set(trials)) == 1750
    assert set(Counter((trial.case, trial.snr_db) for trial in trials).values()) == {50}


def test_a_trial_longer_than_a_window_is_scored_tabled_and_plotted(stress, tmp_path):
    trials = [stress.Trial("baseline", 12, 0, 80), stress.Trial("twins", 12, 0, 10)]
    outcomes = [outcome for trial in trials for outcome in stress.run_trial(trial, ["ica"])]
    assert [outcome.protocol for outcome in outcomes] == ["oracle", "blind"] * 2
    assert min(outcome.score.f1 for outcome in outcomes) > 90
    assert "\n".join(stress.tables(outcomes, ["ica"])).count("| `ica` |") == 6
    stress.save_box_plots(outcomes, ["ica"], tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_method_is_refused_before_the_run(stress):
    outcome = CliRunner().invoke(stress.main, ["--methods", "ts,nope"])
    assert outcome.exit_code == 2 and "unknown method 'nope'" in outcome.output

import os
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

import fecgnet
from fecgnet.report import write_report

QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@dataclass(frozen=True)
class Looped:
    """Samples that repeat, so that a long recording costs no time or memory to make."""

    array: np.ndarray
    n_samples: int

    def read(self, start, stop):
        return self.array.take(np.arange(start, stop), axis=0, mode="wrap")


@pytest.fixture(scope="session")
def known():
    """Make a recording and a result that holds its true beats, whatever the models would find."""

    def make(case="noise", *, loops=1, **options):
        clear = {"duration_s": 20, "fs": 500, "fetal_snr_db": -8, "maternal_snr_db": 15}
        settings = {**clear, "electrodes": (1, 22), "fhr_bpm": 140, "mhr_bpm": 75, **options}
        simulation = fecgnet.simulate(case, **settings)
        once = simulation.recording
        recording = replace(once, source=Looped(once.signals, loops * once.n_samples))

        def looped(peaks):
            return (once.n_samples * np.arange(loops)[:, None] + peaks).ravel()

        def result(peaks, twin=None):
            trusted = np.array([[0, recording.n_samples]])[: len(peaks)]
            beats = looped(peaks), looped(simulation.maternal_peaks), trusted
            about = recording.name, recording.fs, recording.n_samples, "learned"
            return fecgnet.Result(*about, *beats, np.ones(len(beats[0])), twin=twin)

        twin = result(simulation.twin_peaks) if case == "twins" else None
        return recording, result(simulation.fetal_peaks, twin)

    return make


@pytest.fixture(scope="session")
def hour_report(known, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "hour.html"
    write_report(path, *known("rate-change", duration_s=300, fs=250, electrodes=None, loops=12))
    return path


def _missing(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        _missing("the browser tests need chromium on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _missing("the browser tests need playwright, from the dev extra")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails on any console message or error, and on any other request."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 1000})
        own = (path.as_uri(), "data:")
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#loading", state="detached")
        return page

    yield open_page
    context.close()
    assert faults == []

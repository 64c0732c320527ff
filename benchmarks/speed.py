"""Speed and memory, on one thread unless said otherwise. Run it on an idle Linux machine."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import click
import numpy as np
from scipy.signal import butter, sosfiltfilt
from sklearn.decomposition import FastICA

import fecgnet
from fecgnet.batch import one_thread
from fecgnet.io import find_records
from fecgnet.tables import markdown_table

FECGNET = (sys.executable, "-m", "fecgnet")
BATCH_COPIES = 4
# A child starts with its parent's peak memory, so the measured process needs a small parent.
_MEASURE = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def baseline(signals, fs):
    """The script that a user would write first. It detects nothing yet."""
    sos = butter(3, [3, 100], "bandpass", fs=fs, output="sos")
    with warnings.catch_warnings(action="ignore"):
        FastICA(random_state=0).fit_transform(sosfiltfilt(sos, signals, axis=0))


def seconds(work, *arguments, repeats=3, **options):
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def run(*command):
    """Run a command to its end, silently."""
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def seconds_and_megabytes(*command):
    """Time and peak resident memory of one run."""
    start = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    return time.perf_counter() - start, int(kilobytes) / 1000


def in_process(records):
    """The median over the records of each method's time, beside the baseline's."""
    times = []
    for path in records:
        recording = fecgnet.read(path)
        signals, fs = recording.signals, recording.fs
        times.append(
            [
                seconds(baseline, np.nan_to_num(signals), fs),
                *(seconds(fecgnet.extract, signals, fs, m) for m in ("learned", "standalone")),
            ]
        )
    base, *methods = 1000 * np.median(times, axis=0)
    yield "`sosfiltfilt` and `FastICA`, the baseline", f"{base:.1f} ms"
    for name, ms in zip(("learned", "standalone"), methods, strict=True):
        yield f"`{name}`", f"{ms:.1f} ms, {ms / base:.2f} times the baseline"
    many = fecgnet.simulate(electrodes=range(1, 25)).recording
    for name in ("learned", "standalone"):
        ms = 1000 * seconds(fecgnet.extract, many, method=name)
        yield f"`{name}`, a simulated minute of 24 leads", f"{ms:.0f} ms"


def commands(records, scratch):
    """Start-up, and one job against two."""
    yield "`fecgnet --help`", f"{seconds(run, *FECGNET, '--help'):.2f} s"
    imports = seconds(run, sys.executable, "-c", "import scipy.signal, wfdb, onnxruntime")
    cold = seconds(run, *FECGNET, "extract", records[0])
    yield "Importing scipy.signal, wfdb and onnxruntime", f"{imports:.2f} s"
    yield "Cold `fecgnet extract` of one record", f"{cold:.2f} s, {cold / imports:.2f} times that"
    megabytes = seconds_and_megabytes(*FECGNET, "extract", records[0])[1]
    yield "Its peak memory", f"{megabytes:.0f} MB"
    for path in records:
        for number in range(BATCH_COPIES):
            (scratch / str(number)).mkdir(exist_ok=True)
            for file in fecgnet.read(path).files:
                (scratch / str(number) / file.name).write_bytes(file.read_bytes())
    for folder, count in ((scratch / "0", len(records)), (scratch, BATCH_COPIES * len(records))):
        one, two = (seconds(run, *FECGNET, "extract", folder, "--jobs", n) for n in (1, 2))
        yield f"{count} records, 1 and 2 jobs", f"{one:.2f} and {two:.2f} s, {one / two:.2f} times"


def long_records(scratch):
    """A simulated 12 minutes of 4 leads at 1 kHz, repeated to 2.4 and 24 hours."""
    signals = fecgnet.simulate(duration_s=720, electrodes=(1, 11, 22, 32)).recording.signals
    frames = (signals * 30_000 / np.abs(signals).max()).astype("<i2").tobytes()
    times = []
    for copies in (12, 120):
        with (scratch / "long.dat").open("wb") as file:
            file.writelines([frames] * copies)
        header = f"long 4 1000 {copies * len(signals)}\n" + "long.dat 16 100/uV\n" * 4
        (scratch / "long.hea").write_text(header)
        command = (*FECGNET, "extract", scratch / "long", "--out", scratch / f"out{copies}")
        time_s, megabytes = seconds_and_megabytes(*command)
        times.append(time_s)
        yield f"{copies / 5:g} h with `--out`", f"{time_s:.1f} s, {megabytes:.0f} MB"
    yield "Ten times the length takes", f"{times[1] / times[0]:.1f} times as long"


@click.command(help=__doc__)
@click.argument("set_a", type=click.Path(exists=True, path_type=Path))
@click.option("--long/--no-long", default=True, help="Include the 24-hour record (700 MB on disk).")
def main(set_a, long):
    """Print one table."""
    records = find_records(set_a)
    with one_thread(), tempfile.TemporaryDirectory() as scratch:
        rows = [*in_process(records), *commands(records, Path(scratch))]
        if long:
            rows += long_records(Path(scratch))
    click.echo(markdown_table(["What", "Measured"], rows))


if __name__ == "__main__":
    main()

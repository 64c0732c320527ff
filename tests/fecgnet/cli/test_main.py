import inspect
import os
import signal
import subprocess
import sys

import pytest

import fecgnet
from fecgnet.cli import main, options
from fecgnet.methods import METHODS

FECGNET = [sys.executable, "-m", "fecgnet"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def imported_by(*arguments):
    script = (
        "import sys; from fecgnet.cli import main\n"
        "for line in sys.argv[1:]: main(line.split('|'), standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_version(run):
    assert run("--version").stdout == f"fecgnet {fecgnet.__version__}\n"


def test_no_help_text_imports_numpy():
    helps = [f"{name}|--help" for name in main.list_commands(None)]
    assert "numpy" not in imported_by("--help", *helps)


def test_extract_imports_nothing_heavy_that_it_does_not_use(write_record, tmp_path):
    modules = imported_by(f"extract|{write_record('a')}|--out|{tmp_path}")
    assert "onnxruntime" in modules
    assert not modules & {"sklearn", "matplotlib", "dask", "torch", "pandas", "h5py", "pywt"}


def test_an_unknown_command_is_a_usage_error(run):
    assert "No such command" in run("options", status=2).stderr


def test_every_keyword_of_read_has_a_flag():
    assert list(options.READING_FLAGS) == list(inspect.signature(fecgnet.read).parameters)[1:]


def test_the_help_names_every_method():
    assert set(options.METHOD_NAMES.split(", ")) == set(METHODS)


@posix_only
def test_a_closed_pipe_ends_quietly(write_record):
    reader, writer = os.pipe()
    os.close(reader)
    records = [write_record("a"), write_record("b")]
    command = [*FECGNET, "extract", *records, "--json", "--jobs", "2"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=120)
    os.close(writer)
    assert done.returncode == 141
    assert b"Error" not in done.stderr


@posix_only
def test_ctrl_c_ends_quietly_and_the_batch_resumes(run, write_record, tmp_path):
    write_record("in/a")
    # Standard output holds less than these print, so the batch cannot end before the signal.
    record = write_record("in/b")
    for copy in range(120):
        (tmp_path / f"in/{'c' * 100}{copy}.hea").write_bytes(record.read_bytes())
    arguments = ["extract", "in", "--out", "out", "--json", "--jobs", "2"]
    with subprocess.Popen(
        [*FECGNET, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert errors.endswith(b"interrupted\n")
    assert b"Traceback" not in errors
    for copy in tmp_path.glob("in/c*"):
        copy.unlink()
    resumed = run(*arguments[:-2])
    assert "of 2 taken from an earlier run" in resumed.stderr
    assert len(resumed.stdout.splitlines()) == 2

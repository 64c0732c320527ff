import pytest
from click.testing import CliRunner

import fecgnet
from fecgnet.cli import main


@pytest.fixture(scope="module")
def cluster():
    """The address of a Dask cluster of two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    patience = {"distributed.scheduler.allowed-failures": 1}  # Each death costs a restart.
    with (
        pytest.importorskip("dask").config.set(patience),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
    ):
        yield local.scheduler_address


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke


@pytest.fixture
def write_record(tmp_path):
    """Write a short, clear simulated record with its reference, and return its header's path."""

    def write(name, **options):
        clear = {"duration_s": 10, "fs": 500, "fetal_snr_db": -8, "maternal_snr_db": 20}
        settings = {**clear, "electrodes": (1, 11, 22, 32), "fhr_bpm": 140, **options}
        return fecgnet.simulate(**settings).write(tmp_path / name)

    return write

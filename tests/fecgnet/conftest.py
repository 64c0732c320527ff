import pytest

import fecgnet


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    return cli


@pytest.fixture
def write_record(tmp_path):
    """Write a short, clear simulated record with its reference, and return its header's path."""

    def write(name, **options):
        clear = {"duration_s": 10, "fs": 500, "fetal_snr_db": -8, "maternal_snr_db": 20}
        settings = {**clear, "electrodes": (1, 11, 22, 32), "fhr_bpm": 140, **options}
        return fecgnet.simulate(**settings).write(tmp_path / name)

    return write

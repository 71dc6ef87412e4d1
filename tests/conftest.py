import gc
import importlib.util
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import hydrostoch as hs
from hydrostoch.report import pictures

gc.set_threshold(100_000)  # each collection walks through all that Numba and Matplotlib hold
matplotlib.use("Agg")
pictures.DOTS_PER_INCH = 40  # hundreds are drawn, and none is looked at
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if "dss" in item.name and not importlib.util.find_spec("hecdss"):
        pytest.skip("hecdss is not installed: it has no library for macOS")


@pytest.fixture(scope="session")
def rihand():
    return hs.load_study("rihand")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("HYDROSTOCH_PUBLIC_DATA")
    if not folder:
        pytest.skip("HYDROSTOCH_PUBLIC_DATA is not set")
    return Path(folder)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in this process, from an empty folder. Returns (code, stdout, stderr)."""
    from hydrostoch.cli import main, meter, output

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(meter, "LINE_SECONDS", 3600)  # however slow the machine

    def run(*words):
        monkeypatch.setattr("sys.argv", ["hydrostoch", *map(str, words)])
        monkeypatch.setattr(output, "_warned", [])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run

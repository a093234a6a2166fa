"""The public API is what docs/api.md says, and its example runs."""

import importlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lightkeeper as lk

PAGE = (Path(__file__).parents[2] / "docs/api.md").read_text()


@pytest.mark.parametrize("name", ["lightkeeper", "daq", "daq.files", "qc", "inversion"])
def test_every_public_name_exists_and_is_documented(name):
    package = importlib.import_module(name)
    for public in package.__all__:
        assert getattr(package, public) is not None
        assert re.search(rf"[`.]{public}\b", PAGE), public


def test_example_runs_on_real_data(shared, tmp_path, monkeypatch):
    for file in [*(shared / "tacolneston").iterdir(), shared / "picarro-g2301/station.toml"]:
        shutil.copyfile(file, tmp_path / file.name)
    (tmp_path / "logs").mkdir()
    for log in sorted((shared / "picarro-g2301").glob("*.gz"))[2:4]:
        shutil.copyfile(log, tmp_path / "logs" / log.name)
    monkeypatch.chdir(tmp_path)
    made = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], made)

    assert made["summary"]["observations"] == 71
    assert "manual: inlet open" in set(made["hours"].flag)
    station, hour = made["station"], ("2021-01-01T03:00", "2021-01-01T04:00")
    lk.flag_period(station, *hour, reason="it was not", author="me", clear=True)
    means = lk.station_hours(station, *hour).set_index("species")["mean"]
    assert means["co2"] == pytest.approx(424.1298, abs=0.005)
    raw = lk.station_readings(station, "g2301", *hour)
    assert raw.CO2_dry.mean() == pytest.approx(means["co2"], abs=0.05)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import lightkeeper.cli; lightkeeper.cli._app()", {"pandas", "numpy", "pydantic"}),
        ("import lightkeeper.station.daemon", {"xarray", "numba", "matplotlib", "scipy"}),
    ],
)
def test_heavy_libraries_are_not_loaded_before_they_are_needed(code, absent):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not absent & set(subprocess.check_output(command, text=True).split())

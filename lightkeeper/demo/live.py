"""Shows a real station daemon, in its own process, reading a simulated analyser over TCP."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from daq.simulators import PicarroSimulator, Simulation
from daq.simulators.picarro import COLUMNS
from lightkeeper.config.station import load_station
from lightkeeper.demo import configs
from lightkeeper.errors import UserError
from lightkeeper.store import Store, readings

_PATIENCE = 90  # seconds


def live_readings(folder: Path, count: int) -> Iterator[pd.Series]:
    """The next `count` readings, as they turn up in the daemon's store."""
    path, log = folder / "live.toml", folder / "live.log"
    with Simulation(PicarroSimulator()) as analyser, log.open("wb") as output:
        path.write_text(configs.live_station(analyser.url, COLUMNS), "utf-8")
        command = [sys.executable, "-m", "lightkeeper", "station", str(path)]
        with Store(load_station(path).data_dir, create=True) as store:
            daemon = subprocess.Popen(command, stdout=output, stderr=output)
            try:
                deadline = time.monotonic() + _PATIENCE
                seen: set[object] = set()
                while len(seen) < count:
                    if daemon.poll() is not None or time.monotonic() > deadline:
                        raise UserError(f"the station daemon stored no readings; see {log}")
                    reading = readings.latest(store, "g2301")
                    if reading is not None and reading.name not in seen:
                        seen.add(reading.name)
                        yield reading
                    time.sleep(0.1)
            finally:
                daemon.terminate()
                daemon.wait()

"""Times `lightkeeper hourly` on simulated 1 Hz Picarro logs, beside a pandas script.

Targets: a month at least 3 times as fast as the script, as whole processes; a year in linear time
and under 1 GB, showing progress. The month's logs take 1.8 GB of scratch space. The year's are
gzipped, keep ten of the 26 columns, and are compared with a month of the same.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import zlib
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

START = int(datetime(2021, 1, 1, tzinfo=UTC).timestamp())
MONTH, YEAR = 30 * 24, 365 * 24  # hours, and so files
WIDTH = 26
RUNS = 3
SPEED_UP, MEMORY, LINEAR = 3.0, 1000, 1.25

SCRIPT = """
import sys
from pathlib import Path
import pandas as pd

columns = ["EPOCH_TIME", "solenoid_valves", "CO2_dry", "CH4_dry", "H2O"]
files = sorted(Path(sys.argv[1]).rglob("*.dat"))
rows = pd.concat(pd.read_csv(file, sep=r"\\s+", usecols=columns) for file in files)
rows.index = pd.to_datetime(rows.pop("EPOCH_TIME"), unit="s")
air = rows[rows.pop("solenoid_valves") == 1]
air.resample("1h").agg(["mean", "std", "count"]).to_csv(sys.argv[2])
"""


class Run(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float
    stderr: str


def simulated_hour(rng: np.random.Generator) -> dict[str, list[str]]:
    """The columns of a G2301's log, each changing as often as it does in a real one."""
    row = np.arange(3600)

    def cells(mean: float, sd: float, every: int = 1) -> list[str]:
        return [f"{value:.10E}" for value in rng.normal(mean, sd, 3600)[row // every]]

    return {
        "DATE": ["2021-01-01"] * 3600,
        "TIME": [f"00:{second // 60:02}:{second % 60:02}.250" for second in row],
        "FRAC_DAYS_SINCE_JAN1": [f"{second / 86400:.8f}" for second in row],
        "FRAC_HRS_SINCE_JAN1": [f"{second / 3600:.6f}" for second in row],
        "JULIAN_DAYS": [f"{1 + second / 86400:.8f}" for second in row],
        "EPOCH_TIME": [f"{START + second}.250" for second in row],
        "ALARM_STATUS": ["0"] * 3600,
        "INST_STATUS": ["963"] * 3600,
        "CavityPressure": cells(140, 0.005),
        "CavityTemp": cells(45, 0.002, 5),
        "DasTemp": cells(35, 0.1, 100),
        "EtalonTemp": cells(45.1, 0.002, 5),
        "WarmBoxTemp": cells(45, 0.002, 5),
        "species": [f"{1 + (second + 2) % 3:.10E}" for second in row],
        "MPVPosition": cells(0, 0),
        "OutletValve": cells(25_000, 5),
        "solenoid_valves": cells(1, 0),
        "CH4": cells(1.95, 0.002, 3),
        "CH4_dry": cells(1.953, 0.002, 3),
        "CO2": cells(420, 0.5, 3),
        "CO2_dry": cells(420.8, 0.5, 3),
        "H2O": cells(0.12, 0.001, 3),
        "h2o_reported": cells(0.155, 0.001, 3),
        **{f"wlm{number}_offset": cells(0.005, 1e-5, 30) for number in (1, 2, 4)},
    }


def write_logs(folder: Path, hours: int, *, gzipped: bool) -> None:
    """One simulated hour, again and again with a new EPOCH_TIME, the only clock that is read."""
    columns = simulated_hour(np.random.default_rng(0))
    if gzipped:  # so that a year packs quickly, the columns that nobody reads are left out
        kept = ("DATE", "EPOCH", "INST", "Cavity", "MPV", "solenoid", "CO2_dry", "CH4_dry", "H2O")
        columns = {name: cells for name, cells in columns.items() if name.startswith(kept)}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    text = "".join("".join(cell.ljust(WIDTH) for cell in row) + "\r\n" for row in rows)
    lines = np.frombuffer(bytearray(text, "ascii"), np.uint8).reshape(len(rows), -1)
    at = WIDTH * list(columns).index("EPOCH_TIME")
    for start in range(START, START + 3600 * hours, 3600):
        seconds = np.arange(start, start + 3600)[:, None]
        lines[1:, at : at + 10] = seconds // 10 ** np.arange(9, -1, -1) % 10 + ord("0")
        name = "%Y/%m/%d/SIMULATED1-%Y%m%d-%H%M%SZ-DataLog_User.dat" + ".gz" * gzipped
        path = folder / datetime.fromtimestamp(start, UTC).strftime(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(zlib.compress(lines.data, 1, wbits=31) if gzipped else lines.data)
    os.sync()  # or the writing would go on while a program is timed


def run(*arguments: object) -> Run:
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        stderr = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(stderr)
    seconds = time.perf_counter() - began
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000, stderr)


def hourly(logs: Path, hours: int) -> tuple[Run, pd.Series]:
    """The run, and its CO2 means, of which there must be one for each hour."""
    out = logs.with_suffix(".csv")
    done = run("-m", "lightkeeper", "hourly", logs, "--out", out)
    means = pd.read_csv(out).query("species == 'co2' and flag == 'ok'")["mean"]
    if len(means) != hours:
        sys.exit(f"lightkeeper gave {len(means)} good hours of {hours}")
    return done, means


def show(name: str, done: Run) -> None:
    print(f"  {name:<14}{done.seconds:7.2f} s {done.cpu:7.2f} s of CPU {done.megabytes:6.0f} MB")


def month(scratch: Path) -> bool:
    logs, out = scratch / "month", scratch / "pandas.csv"
    write_logs(logs, MONTH, gzipped=False)
    pairs = [(run("-c", SCRIPT, logs, out), hourly(logs, MONTH)) for _ in range(RUNS)]
    theirs, ours = min(pair[0] for pair in pairs), min(pair[1][0] for pair in pairs)
    expected = pd.read_csv(out, header=[0, 1], index_col=0)["CO2_dry", "mean"]
    difference = np.abs(pairs[0][1][1].to_numpy() - expected.to_numpy()).max()
    print(f"A simulated month of {MONTH} logs, best of {RUNS} runs each")
    show("pandas script", theirs)
    show("lightkeeper", ours)
    speed_up = theirs.seconds / ours.seconds
    print(f"  {speed_up:.1f} times as fast (target {SPEED_UP:g})")
    print(f"  the CO2 means differ by at most {difference:.4f} ppm")
    return speed_up >= SPEED_UP and difference < 0.01


def year(scratch: Path) -> bool:
    logs = scratch / "year"
    write_logs(logs, YEAR, gzipped=True)
    short, _ = hourly(logs / "2021" / "04", MONTH)
    (logs / "2021" / "04.csv").unlink()
    long, _ = hourly(logs, YEAR)
    print(f"A simulated year of {YEAR} gzipped logs")
    show("a month of it", short)
    show("all of it", long)
    growth = long.seconds / YEAR / (short.seconds / MONTH)
    shown = f"of {YEAR}" in long.stderr
    print(f"  {growth:.2f} times the month's time for each hour (target at most {LINEAR})")
    print(f"  {long.megabytes:.0f} MB (target under {MEMORY}); progress shown: {shown}")
    return growth <= LINEAR and long.megabytes < MEMORY and shown


def main() -> None:
    parts = {"month": month, "year": year}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only, met = parser.parse_args().only, []
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            met.append(parts[name](Path(scratch)))
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    main()

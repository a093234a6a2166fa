import gzip
from datetime import UTC, datetime, timedelta

import pytest

from daq import DeviceError
from daq.drivers.picarro_logs import LogFolder


@pytest.fixture(scope="module")
def logs(shared):
    """The names, and the first 300 lines, of three real logs."""
    paths = sorted((shared / "picarro-g2301").glob("*.gz"))[:3]
    return [(p.stem, gzip.decompress(p.read_bytes()).splitlines(True)[:300]) for p in paths]


def epochs(lines):
    return [pytest.approx(float(line.split()[5]), abs=1e-4) for line in lines[1:]]


def news(folder):
    return [reading.stamp.timestamp() for batch in folder.new_readings() for reading in batch]


def test_growing_logs_give_each_row_once_and_no_half_row(logs, tmp_path, caplog):
    day = tmp_path / "2021" / "01" / "01"
    day.mkdir(parents=True)
    folder, got = LogFolder(tmp_path), []
    for name, lines in logs[:2]:
        data = b"".join(lines)
        width = len(lines[0])
        for size in (0, 100, width, width + 30, 5 * width - 3, 70_001, 70_001, len(data)):
            (day / name).write_bytes(data[:size])
            got += news(folder)
    assert got == epochs(logs[0][1]) + epochs(logs[1][1])
    assert not caplog.text


def test_restart_goes_on_from_since_and_a_late_log_is_read_whole(logs, tmp_path):
    (early_name, early), (name, lines), _ = logs
    (tmp_path / name).write_bytes(b"".join(lines))
    folder = LogFolder(tmp_path, datetime.fromtimestamp(float(lines[100].split()[5]), UTC))
    assert news(folder) == epochs(lines)[100:]
    (tmp_path / early_name).write_bytes(b"".join(early))
    assert news(folder) == epochs(early)


def test_batch_that_was_not_stored_is_offered_again(logs, tmp_path):
    name, lines = logs[0]
    (tmp_path / name).write_bytes(b"".join(lines))
    folder = LogFolder(tmp_path)
    next(folder.new_readings())
    assert news(folder) == epochs(lines)


def test_damaged_log_holds_up_no_other(logs, tmp_path):
    (bad_name, bad), (name, lines), _ = logs
    (tmp_path / f"{bad_name}.gz").write_bytes(gzip.compress(b"".join(bad))[:10] + b"\xff" * 999)
    (tmp_path / name).write_bytes(b"".join(lines))
    batches = LogFolder(tmp_path).new_readings()
    assert len(next(batches)) == 299
    with pytest.raises(ValueError, match=bad_name):
        next(batches)


def test_old_days_are_not_even_listed(tmp_path):
    names = ["2020/12/01/a.dat", "X-20201202-000000Z.dat", "2020/12/31/X-20201231-230000Z.dat"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert LogFolder(tmp_path, datetime(2021, 1, 1, tzinfo=UTC)).logs() == [tmp_path / names[2]]
    # A mark from a clock that was far ahead would hide every log.
    assert len(LogFolder(tmp_path, datetime.now(UTC) + timedelta(days=99)).logs()) == 3


def test_missing_folder_is_named(tmp_path):
    with pytest.raises(DeviceError, match="share mounted"):
        news(LogFolder(tmp_path / "gone"))

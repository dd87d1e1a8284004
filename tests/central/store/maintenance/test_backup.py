"""`phasewatch backup` and `restore`."""

import shutil
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from central.store import Database, processes, versions
from central.store.archive import Stored
from central.store.database import sqlite_url
from central.store.maintenance.backup import back_up, restore
from phasewatch.errors import InputError
from phasewatch.model.devices import channel_names
from tests.central.fleet import START, Desk, Fleet, Probe
from tests.central.test_service import make_service
from tests.servers import PHASEWATCH, wait_for


def test_a_backup_under_steady_ingest_holds_all_that_was_acknowledged_and_restores_into_a_used_folder(
    tmp_path, mosquitto
):
    fleet, done = Fleet(rows=20 * 96), threading.Event()
    used, file = tmp_path / "used", tmp_path / "backup.db"

    def send_steadily(probe):
        for number in range(10**6):
            row, device = number // len(fleet.volts) % fleet.rows, list(fleet.volts)[number % len(fleet.volts)]
            probe.send("north", device, fleet.batch(device, row, row + 1, id=f"{device} {row} {number}"))
            if done.wait(0.002):
                return

    with make_service(tmp_path, mosquitto.url) as service, Probe(mosquitto.url) as probe, ThreadPoolExecutor() as pool:
        sending = pool.submit(send_steadily, probe)
        try:
            wait_for(lambda: len(probe.acks) > 200, "ingest")
            acknowledged = list(probe.acks)
            command = [*PHASEWATCH, "backup", "--data", service.config.data, "--output", file]
            subprocess.run(command, check=True, timeout=60)
            assert len(probe.acks) > len(acknowledged) + 20
            with pytest.raises(InputError, match="in use"):
                restore(file, service.config.data)
            service.views.record_check("north-hems0", "A", "after the backup")
        finally:
            done.set()
        sending.result()
        service.refresh()
        shutil.copytree(service.config.data, used)  # as a kill leaves it
    assert (used / "phasewatch.db-wal").stat().st_size > 0
    assert file.stat().st_mode & 0o077 == 0

    subprocess.run([*PHASEWATCH, "restore", file, "--data", used], check=True, timeout=60)
    with closing(Database(sqlite_url(used))) as database:
        desk = Desk(database, service.config.devices)
        desk.run()
        with database.read() as db:
            assert db.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
            stored = Stored(db, "north", 900, 14)
            for device, row, _ in map(str.split, acknowledged):
                sent, slot = fleet.volts[device][int(row)], int(START.timestamp()) // 900 + int(row)
                [found] = stored.read(channel_names(device, len(sent)), slot, slot + 1)
                np.testing.assert_array_equal(found, sent.astype("f"))
        assert desk.views.checks() == []
    [aside] = used.glob("replaced-*")
    with closing(sqlite3.connect(aside / "phasewatch.db")) as replaced:
        assert replaced.execute("SELECT note FROM checks").fetchall() == [("after the backup",)]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("text", "not a database"),
        ("empty", "not a phasewatch store"),
        ("cut short", "malformed"),
        ("newer", "from a newer phasewatch"),
        ("missing", "not a file"),
    ],
)
def test_a_faulty_backup_is_refused_and_the_store_stays(tmp_path, fault, message):
    folder, file = tmp_path / "data", tmp_path / "backup.db"
    with processes.lock_folder(folder), closing(Database(sqlite_url(folder))) as database:
        versions.prepare(database, 900)
    back_up(folder, file)
    if fault == "newer":
        with closing(sqlite3.connect(file)) as db, db:
            db.execute("UPDATE alembic_version SET version_num = '9999'")
    elif fault == "missing":
        file.unlink()
    else:
        file.write_bytes({"text": b"device,kind\n" * 100, "empty": b"", "cut short": file.read_bytes()[:20_000]}[fault])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=message):
        restore(file, folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_backup_needs_a_store_and_never_overwrites_it(tmp_path):
    with pytest.raises(InputError, match="holds no store"):
        back_up(tmp_path, tmp_path / "backup.db")
    with closing(Database(sqlite_url(tmp_path))) as database:
        versions.prepare(database, 900)
    for output, message in [("phasewatch.db", "the store's own files"), ("no/folder", "No such file")]:
        with pytest.raises(InputError, match=message):
            back_up(tmp_path, tmp_path / output)

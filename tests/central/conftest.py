from contextlib import closing

import pytest

from central.store.database import Database, postgresql_url, sqlite_url
from tests.central.fleet import DAY_S
from tests.central.postgres import Postgres
from tests.central.timeline import Timeline
from tests.servers import Mosquitto


@pytest.fixture(autouse=True)
def short_wait_for_objections(monkeypatch):
    monkeypatch.setattr("central.mqtt.client.OBJECTION_S", 0.3)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    on_sqlite = request.param == "sqlite"
    url = sqlite_url(tmp_path) if on_sqlite else postgresql_url(request.getfixturevalue("postgres").create())
    with closing(Database(url)) as opened:
        yield opened


@pytest.fixture
def timeline(tmp_path):
    """An area on SQLite whose devices are all confirmed."""
    with closing(Database(sqlite_url(tmp_path))) as database:
        timeline = Timeline(database, tmp_path)
        timeline.live(days=3, step_s=DAY_S)
        assert timeline.desk.phases() == timeline.truth()
        yield timeline


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker

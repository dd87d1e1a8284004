from contextlib import closing

import pytest

from central.store.database import Database, postgresql_url, sqlite_url
from tests.central.postgres import Postgres
from tests.servers import Mosquitto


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
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker

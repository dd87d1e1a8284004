"""One central takes a broker's readings. Any other is refused before it has taken one."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from central.mqtt.ownership import Ownership, TreeTaken
from phasewatch.errors import InputError
from tests.central.fleet import Fleet
from tests.central.mqtt.brokers import Nats
from tests.central.test_service import make_service
from tests.servers import PHASEWATCH, Mosquitto, wait_for


@pytest.fixture(autouse=True)
def short_wait_for_objections():
    """Here the real wait is tested."""


@pytest.mark.parametrize(
    ("newcomer", "kind"),
    [("copy", Mosquitto), ("copy", Nats), ("other store", Mosquitto), ("copy on PostgreSQL", Mosquitto)],
)
def test_a_newcomer_is_refused_and_production_gets_every_reading(tmp_path, request, newcomer, kind):
    fleet, own, other = Fleet(), {}, {"data": tmp_path / "copy"}
    with kind(tmp_path) as broker, ThreadPoolExecutor() as pool:
        if newcomer == "copy on PostgreSQL":
            postgres = request.getfixturevalue("postgres")
            own = {"database": postgres.create()}
            with make_service(tmp_path, None, embedded_port=0, **own):
                pass
            other = {"database": postgres.create(copy_of=own["database"])}
        with make_service(tmp_path, broker.url, **own) as production:
            if newcomer == "copy":
                shutil.copytree(tmp_path / "data", tmp_path / "copy")
            second = make_service(tmp_path, broker.url, **other)
            replay = pool.submit(fleet.replay, broker.url, size=8)
            with pytest.raises(InputError, match="Another central"), second:
                raise wait_for(lambda: second.refusal, "the refusal")
            replay.result()
            assert second.metrics.registry.get_sample_value("phasewatch_messages_stored_total") == 0
            production.refresh()
            assert production.views.estimates("north") == fleet.expected(production.config)
            assert production.refusal is None
        with make_service(tmp_path, broker.url, **other) as successor:
            fleet.replay(broker.url, size=288)
            assert successor.problems() == {}


def test_a_second_serve_on_one_database_is_refused_also_after_the_database_has_restarted(tmp_path, postgres):
    url = postgres.create()
    with make_service(tmp_path, None, database=url, embedded_port=0) as first:
        postgres.crash()
        postgres.start()
        wait_for(lambda: postgres.advisory_locks(url) == 1, "the lock")
        (tmp_path / "other").mkdir()
        command = [*PHASEWATCH, "serve", "--devices", Fleet(homes=2).write(tmp_path / "other"), "--database", url]
        done = subprocess.run([*command, "--http", "127.0.0.1:0"], capture_output=True, text=True, timeout=60)
        assert (done.returncode, "start the others with --ingest-only" in done.stderr) == (2, True)
        assert (first.refusal, first.refresh()) == (None, 1)


def test_of_two_that_meet_exactly_one_stops_and_a_dead_ones_claim_stops_nobody():
    older, younger = (Ownership(name, lambda _: True) for name in ("older", "younger"))
    assert younger.hear(older.claim.encode()).objects_to is None
    stale_objection = older.hear(younger.claim.encode())
    younger.activate()  # it did not hear that in time, and now takes messages
    objection = younger.hear(stale_objection.encode())
    with pytest.raises(TreeTaken):
        older.hear(objection.encode())
    assert older.hear(b"rubbish") is None

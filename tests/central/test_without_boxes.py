"""Simulated areas that have no box, through a running service and its API."""

from contextlib import contextmanager

import httpx

from central.application import Application
from central.config import load_config
from phasewatch import files
from phasewatch.batch import estimate_area
from phasewatch.broker import BrokerSettings
from simulator.case import Case
from simulator.faults import inject
from simulator.physics.timeline import Timeline
from simulator.replay import Replay
from simulator.varied import american_scenario
from tests.servers import wait_for
from tests.simulator.small import small_scenario


def without_boxes(*faults):
    return inject(Case.of(small_scenario(days=6, homes=45, three_phase=0)).as_built(), ["no-box", *faults])


class Api:
    def __init__(self, client):
        self.client = client

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def confirmed(self):
        return {row["device"]: row["phase"] for row in self.get("estimates") if row["status"] == "confirmed"}

    def found(self, kind):
        return {finding["device"] for finding in self.get("findings") if finding["kind"] == kind}

    def check(self, device, phase):
        return self.client.post("checks", json={"device": device, "phase": phase}).raise_for_status().json()


@contextmanager
def served(case, folder, broker):
    """With all readings sent. The rows are then those of `identify`."""
    slot_s = case.scenario.timeline.slot_s
    files.write_devices(case.devices, folder / "devices.csv")
    if case.grid:
        files.write_grid(case.grid, folder / "grid")
    paths = {"devices": folder / "devices.csv", "grid": case.grid and folder / "grid", "data": folder / "data"}
    config = load_config(**paths, broker__url=broker.url, slot=f"{slot_s}s", http__address="127.0.0.1:0", workers=0)
    with (
        Application(config) as service,
        httpx.Client(base_url=f"{service.http_url}/api/v1/", timeout=120, trust_env=False) as client,
    ):
        with Replay(BrokerSettings(url=broker.url), case.areas.values(), case.readings, slot_s) as replay:
            replay.run(lambda *_: None)
        client.post("refresh").raise_for_status()
        [area] = service.files.catalog.areas.values()
        expected = estimate_area(area, config.settings, case.readings).estimates
        rows = [(row["device"], row["phase"], row["status"], row["group"]) for row in Api(client).get("estimates")]
        assert rows == [(row.device, row.phase, row.status, row.group) for row in expected]
        yield Api(client)
        assert service.problems() == {}


def assert_confirmed(case, confirmed, share):
    assert confirmed == {device: case.truth[device] for device in confirmed}
    assert len(confirmed) >= share * len(case.devices)


def wrong_records(case):
    return {fault.device for fault in case.faults if fault.kind == "contradicted"}


def test_records_name_the_phases_and_the_wrong_ones_are_findings(tmp_path, mosquitto):
    case = without_boxes("wrong-record:20%")
    with served(case, tmp_path, mosquitto) as api:
        assert_confirmed(case, api.confirmed(), 0.9)
        assert api.found("contradicted") == wrong_records(case) & api.confirmed().keys() != set()


def test_checks_in_the_file_name_the_phases_and_a_recorded_one_that_contradicts_is_a_finding(tmp_path, mosquitto):
    case = without_boxes("site-checks:20%")
    with served(case, tmp_path, mosquitto) as api:
        assert_confirmed(case, confirmed := api.confirmed(), 0.9)
        home = next(d.name for d in case.devices if d.name in confirmed and not d.checked_phase)
        recorded = api.check(home, "B" if confirmed[home] == "A" else "A")
        assert wait_for(lambda: api.found("contradicted"), "the job that the check makes due", 20) == {home}
        api.client.delete(f"checks/{recorded['id']}").raise_for_status()
        wait_for(lambda: not api.found("contradicted"), "the job that the deletion makes due", 20)
        assert api.confirmed() == confirmed


def test_without_names_there_are_groups_until_the_proposed_checks_are_made(tmp_path, mosquitto):
    case = without_boxes()
    with served(case, tmp_path, mosquitto) as api:
        rows = api.get("estimates")
        assert {(row["phase"], row["status"]) for row in rows} == {("", "uncertain")}
        pairs = {(row["group"], case.truth[row["device"]]) for row in rows}
        assert len(pairs) == len({group for group, _ in pairs}) == 3
        proposed = [row["device"] for row in rows if row["next_check"]]
        assert 2 <= len(proposed) <= 6
        for home in proposed:
            api.check(home, case.truth[home])
        wait_for(lambda: len(api.confirmed()) >= 0.9 * len(rows), "the checks to name the groups", 20)
        assert_confirmed(case, api.confirmed(), 0.9)


def test_a_north_american_meter_with_two_legs_is_one_home_on_one_phase(tmp_path, mosquitto):
    scenario = american_scenario(seed=1, timeline=Timeline(20, 3600), homes=150)
    case = inject(Case.of(scenario).as_built(), ["wrong-record:10%"])
    two_legs = {channel.partition(":")[0] for channel in case.readings.channels if ":" in channel}
    with served(case, tmp_path, mosquitto) as api:
        assert_confirmed(case, confirmed := api.confirmed(), 0.7)
        assert {len(confirmed[home]) for home in two_legs & confirmed.keys()} == {1}
        assert api.found("contradicted") == wrong_records(case) & confirmed.keys() != set()
        assert api.found("voltage") == set()

import tomllib

import pytest
import trustme

from edge_agent.sources.base import MeterError
from tests.edge_agent.meters import meter
from tests.edge_agent.sources.http.server import THREE, needs_token, serving


def source(address, **table):
    return meter(**{"source": "http", "address": address, **table}).open(900)


def test_any_page_with_a_query_and_a_token():
    with serving({"/data?unit=1": {"u": list(THREE.values())}}, needs_token) as url:
        assert source(f"{url}/data?unit=1", path=["u.0", "u.1", "u.2"], token="t0ken").poll().raw == THREE


@pytest.mark.parametrize(
    ("page", "guard", "message"),
    [
        (230, needs_token, "wants a password or a token"),
        (230, lambda _: (500, {}), "HTTP status 500"),
        (231, lambda _: (200, {"Content-Length": "4"}), "broke off"),
        ("x" * 300_000, lambda _: None, "more than 256 kB"),
    ],
    ids=range(4),
)
def test_faults_are_named_without_the_query(page, guard, message):
    with serving({"/?key=hunter2": page}, guard) as url, pytest.raises(MeterError, match=message) as raised:
        source(f"{url}/?key=hunter2").poll()
    assert "hunter2" not in str(raised.value)


def test_homewizard_in_both_versions_of_its_api():
    second = {f"voltage_l{k + 1}_v": volts for k, volts in THREE.items()}
    first = {f"active_{key}": volts for key, volts in second.items()}
    with serving({"/api/v1/data": first}) as url:
        assert source(url, preset="homewizard", channels=3).poll().raw == THREE
    with serving({"/api/v1/data": {"active_voltage_v": 230.1}}) as url:
        assert source(url, preset="homewizard", channels=1).poll().raw == {0: 230.1}
    with serving({"/api/measurement": second}, needs_token, trustme.CA().issue_cert("appliance")) as url:
        assert source(url, preset="homewizard", channels=3, token="t0ken", verify="none").poll().raw == THREE
    with serving({}, lambda _: (403, {})) as url, pytest.raises(MeterError, match="Turn on Local API"):
        source(url, preset="homewizard", channels=3).poll()


def test_the_suggested_settings_read_a_page_that_a_preset_misses():
    status = {"em9:0": {"power": 229, "phases": [{"voltage": volts} for volts in THREE.values()]}}
    with serving({"/rpc/Shelly.GetStatus": status}) as url:
        preset = source(url, source="shelly", channels=3)
        assert preset.poll().raw == {}
        suggested = tomllib.loads(preset.explain_silence().partition("arrive: ")[2].replace("; ", "\n"))
        assert source(**suggested).poll().raw == THREE

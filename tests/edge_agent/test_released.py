"""What a gateway of the first release has on its disk. Never edit the files in released/: gateways hold their like.

edge.toml is the example that the release shipped. The outbox is as its agent left it when it was killed, after
reading a simulated meter for five slots of one second, of which central had refused the first.
"""

import re
import shutil
from pathlib import Path

from edge_agent.settings import load_settings
from tests.edge_agent.meters import Peer, store_all
from tests.servers import PHASEWATCH, Process, wait_for

RELEASED = Path(__file__).parent / "released"

# The batches as the released code makes them from this outbox.
BATCHES = [
    {
        "id": "91850b138f4c77fdbac85173",
        "start": "2026-12-20T06:00:58Z",
        "step": 1,
        "volts": [[229.625, None, 231.5], [229.5, None, 231.375], [230.5, None, 231.125], [231.5, None, 230.875]],
    },
    {"id": "9a7b6aba9ddaedde86157b40", "start": "2026-12-20T06:00:57Z", "step": 1, "volts": [[230.25, None, 231.5]]},
]


def test_every_example_of_its_settings_is_still_valid(tmp_path):
    text = re.sub(r"^# ?(?=\[|[\w.]+ = )(?!\w+_file)", "", (RELEASED / "edge.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "edge.toml").write_text(text)
    meters = load_settings(tmp_path / "edge.toml").meters.values()
    assert [(meter.source, meter.channel_count) for meter in meters] == [
        ("modbus", 3),
        ("modbus", 3),
        ("dsmr", 3),
        ("mqtt", 1),
        ("mqtt", 3),
        ("shelly", 3),
    ]


def test_the_agent_starts_from_its_files_and_delivers_the_whole_outbox(tmp_path, broker):
    folder = shutil.copytree(RELEASED, tmp_path / "gateway")
    keys = {"DATA": str(folder), "SLOT": "1s", "BROKER__URL": broker.url, "METERS__HEMS001__ADDRESS": f"{folder}/tty"}
    env = {f"PHASEWATCH_EDGE_{key}": value for key, value in keys.items()}

    def delivered():
        batches = {batch["id"]: batch for batch in central.batches() if "id" in batch}
        return [{key: batch[key] for key in BATCHES[0]} for batch in batches.values()]

    with (
        Peer(broker.port, answer=store_all) as central,
        Process([*PHASEWATCH, "edge", "--config", folder / "edge.toml"], tmp_path / "log", env=env),
    ):
        wait_for(lambda: len(delivered()) == len(BATCHES), "the waiting readings, and then the refused one")
    assert delivered() == BATCHES

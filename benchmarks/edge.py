"""What the edge agent costs a gateway: resident memory, and bytes written for each reading. Linux only.

The agent runs from a fresh gateway install, over TLS and HTTPS, with one-second slots, so half a minute holds as many
readings as a working day. Its meters are simulated. Run as `python -m benchmarks.edge`.
"""

import os
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme

from edge_agent.delivery.outbox import Reading
from edge_agent.delivery.sqlite_outbox import DiskOutbox
from edge_agent.sources import KINDS
from tests.edge_agent.meters import Peer, modbus_tcp, terminal, unit, words
from tests.edge_agent.sources.http.server import EM, serving
from tests.edge_agent.sources.modbus.devices import Device
from tests.edge_agent.sources.modbus.test_sunspec import INVERTER, register_map
from tests.edge_agent.sources.telegrams.meters import d0_telegram, sml_frame, telegram, tic_frame, with_parity
from tests.field.site import DEPLOY, Central, ShippedBroker
from tests.servers import Mosquitto, Process

SECONDS = 30
TELEGRAMS = {"dsmr": telegram(), "d0": with_parity(d0_telegram()), "sml": sml_frame(), "tic": with_parity(tic_frame())}
ENTITIES = [f"sensor.voltage_{k}" for k in range(3)]
PAGES = {"/rpc/Shelly.GetStatus": {"em:0": EM}, "/data": EM} | {f"/api/states/{e}": {"state": "230"} for e in ENTITIES}


def figure(pid: int | str, file: str, name: str) -> int:
    return int(Path(f"/proc/{pid}/{file}").read_text().partition(f"\n{name}:")[2].split()[0])


def bare_interpreter_kb(programs: Path) -> int:
    with subprocess.Popen([programs / "python", "-c", "print(flush=True); input()"], stdin=-1, stdout=-1) as python:
        assert python.stdout
        python.stdout.readline()
        peak_kb = figure(python.pid, "status", "VmHWM")
        python.communicate(b"\n")
    return peak_kb


def agent_kb(programs: Path, folder: Path, kinds: tuple[str, ...]) -> int:
    """The peak of an agent with a meter of each of these kinds."""
    folder.mkdir()
    devices = folder / "devices.csv"
    devices.write_text("device,kind\n" + "".join(f"{kind},box\n" for kind in kinds))
    with ExitStack() as stack:
        enter = stack.enter_context
        broker = enter(ShippedBroker(folder, devices, dict.fromkeys([*kinds, "phasewatch-central"], "pw")))
        login = {"USERNAME": "phasewatch-central", "PASSWORD": "pw", "CA_FILE": str(folder / "ca.pem")}
        env = {f"PHASEWATCH_CENTRAL_BROKER__{key}": value for key, value in login.items()}
        central = enter(
            Central(folder, "--devices", devices, "--broker", broker.url, "--slot=1s", "--window=1h", env=env)
        )
        home, authority = enter(Mosquitto(folder)), trustme.CA()
        plug, ports = enter(Peer(home.port)), {kind: enter(terminal()) for kind in TELEGRAMS if kind in kinds}
        url, trust = enter(serving(PAGES, certificate=authority.issue_cert("127.0.0.1"))), 'ca_file = "trusted.pem"'
        tables = {kind: f'address = "{name}"' for kind, (_, name) in ports.items()} | {
            "modbus": f'address = "{enter(modbus_tcp(unit(inputs={0: words(230, 231, 229)})))}"\npreset = "sdm630"',
            "sunspec": f'address = "{enter(Device(register_map(INVERTER)).on("tcp"))}"',
            "mqtt": f'address = "{home.url}"\npreset = "shelly-gen2"\ntopic = "pro"',
            "shelly": f'address = "{url}"\n{trust}',
            "http": f'address = "{url}/data"\n{trust}\npath = ["a_voltage", "b_voltage", "c_voltage"]',
            "home-assistant": f'address = "{url}"\n{trust}\ntoken = "t"\nentity = {ENTITIES}',
        }
        # The system's authorities are trusted too, because that takes more memory.
        system = Path(ssl.get_default_verify_paths().cafile or os.devnull).read_bytes()
        (folder / "trusted.pem").write_bytes((folder / "ca.pem").read_bytes() + authority.cert_pem.bytes() + system)
        lines = ['slot = "1s"\ndata = "data"\nclock = "system"']
        lines += [f'[broker]\nurl = "{broker.url}"\nca_file = "trusted.pem"\npassword = "pw"']
        lines += [f'[meters.{kind}]\nsource = "{kind}"\nchannels = 3\n{tables[kind]}' for kind in kinds]
        (folder / "edge.toml").write_text("\n".join(lines))
        agent = enter(Process([programs / "phasewatch", "edge", "--config", folder / "edge.toml"], folder / "edge.log"))
        began = int(time.time())
        for _ in range(SECONDS):
            time.sleep(1)
            plug.say("pro/status/em:0", EM)
            for kind, (far, _) in ports.items():
                os.write(far, TELEGRAMS[kind])
        peak_kb = figure(agent.process.pid, "status", "VmHWM")
        stored = central.readings("default", [f"{kind}:L1" for kind in kinds], began, began + SECONDS, slot_s=1)
        assert ((stored > 0).sum(axis=0) > SECONDS / 2).all(), agent.output()
    return peak_kb


def bytes_a_reading(folder: Path, count: int = 960) -> tuple[float, float]:
    """What reaches the block layer for a reading that is stored and then acknowledged, and for a synced append."""
    start = figure("self", "io", "write_bytes")
    with closing(DiskOutbox(folder / "d.outbox", 2880)) as outbox:
        for slot in range(count):
            outbox.add([Reading(900 * slot, 900, (230.125, 229.875, 231.25))])
            batch = outbox.oldest()
            assert batch
            outbox.settle(batch, None)
    middle = figure("self", "io", "write_bytes")
    with (folder / "plain").open("ab", buffering=0) as file:
        for _ in range(count):
            file.write(b"1767571200,230.125,229.875,231.25\n")
            os.fsync(file.fileno())
    return (middle - start) / count, (figure("self", "io", "write_bytes") - middle) / count


def main() -> None:
    with TemporaryDirectory() as scratch:
        programs, env = Path(scratch) / "env" / "bin", os.environ | {"PYTHON": sys.executable}
        subprocess.run([DEPLOY / "install-gateway.sh", programs.parent], env=env, stdout=sys.stderr, check=True)
        bare_kb = bare_interpreter_kb(programs)
        for name, kinds in ({kind: (kind,) for kind in KINDS} | {"one of each kind": tuple(KINDS)}).items():
            peak_kb = agent_kb(programs, Path(scratch) / name.replace(" ", "-"), kinds)
            print(f"{name}: {peak_kb * 1024 / 1e6:.1f} MB at most, {peak_kb / bare_kb:.1f} x a bare interpreter")
        ours, plain = bytes_a_reading(Path(scratch))
    if plain:
        print(f"written for a reading: {ours / 1000:.1f} kB, {ours / plain:.1f} x a synced append to a file")
    else:
        print("written for a reading: not measured, as the temporary folder is not on a disk")


if __name__ == "__main__":
    main()

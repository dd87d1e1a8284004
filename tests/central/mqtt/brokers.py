"""Brokers that allow less than an open Mosquitto does."""

import getpass

from tests.servers import Mosquitto, Process, free_port, require

RESTRICTIONS = """
retain_available false
max_qos 0
max_keepalive 10
max_packet_size 20000
max_inflight_messages 2
"""


class Nats(Process):
    """It speaks only MQTT 3.1.1, has no shared subscriptions, and hangs up on a topic with a dot or a blank."""

    def __init__(self, folder):
        port, config = free_port(), folder / "nats.conf"
        config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "127.0.0.1:{port}", ack_wait: "2s" }}\n'
        )
        super().__init__([require("nats-server"), "-c", config], folder / "nats.log", port)
        self.url = f"mqtt://127.0.0.1:{port}"


def with_acl(folder, *lines):
    """A Mosquitto whose clients may use the topics of `lines`. It reads `folder / "acl"` again on SIGHUP."""
    (folder / "acl").write_text("\n".join(lines) + "\n")
    return Mosquitto(folder, f"user {getpass.getuser()}\nacl_file {folder / 'acl'}")

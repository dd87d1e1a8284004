"""Central as a process, the shipped broker configuration, and a link that can be cut."""

import getpass
import select
import socket
import subprocess
import threading
from contextlib import closing, suppress
from pathlib import Path

import httpx
import trustme

from central.store.archive import Stored
from central.store.database import Database, sqlite_url
from tests.servers import PHASEWATCH, Process, free_port, require

DEPLOY = Path(__file__).parents[2] / "deploy"


class Central(Process):
    def __init__(self, folder, *flags, data=None, env=None):
        port = free_port()
        self.data, self.url = data or folder / "store", f"http://127.0.0.1:{port}"
        command = [*PHASEWATCH, "serve", "--data", self.data, "--http", f"127.0.0.1:{port}", *flags]
        super().__init__(command, folder / "central.log", port, env)

    def ask(self, path, method="GET"):
        return httpx.request(method, self.url + path, timeout=90, trust_env=False)

    def estimates(self):
        self.ask("/api/v1/refresh", "POST").raise_for_status()
        return self.ask("/api/v1/estimates").json()

    def readings(self, area, channels, first, stop, slot_s=900):
        """What the store holds for the slots from `first` to `stop`."""
        self.ask("/api/v1/refresh", "POST").raise_for_status()
        with closing(Database(sqlite_url(self.data))) as database, database.read() as db:
            return Stored(db, area, slot_s, len(channels)).read(channels, first, stop)


class ShippedBroker(Process):
    """deploy/mosquitto.conf, with only its folder, ports and address changed, and the ACL of `phasewatch acl`."""

    def __init__(self, folder, devices, passwords, *acl_flags):
        self.folder, self.authority = folder, trustme.CA()
        self.authority.cert_pem.write_to_path(folder / "ca.pem")
        own = self.authority.issue_cert("127.0.0.1")
        own.cert_chain_pems[0].write_to_path(folder / "broker.pem")
        own.private_key_pem.write_to_path(folder / "broker.key")
        (folder / "acl").write_bytes(subprocess.check_output([*PHASEWATCH, "acl", "--devices", devices, *acl_flags]))
        (folder / "passwords").write_text("".join(f"{user}:{word}\n" for user, word in passwords.items()))
        subprocess.run([require("mosquitto_passwd"), "-U", folder / "passwords"], check=True)

        port, self.certificate_port = free_port(), free_port()
        text = (DEPLOY / "mosquitto.conf").read_text().replace("/etc/mosquitto/phasewatch", str(folder))
        text = text.replace("listener 8883", f"listener {port} 127.0.0.1")
        text = text.replace("listener 8884", f"listener {self.certificate_port} 127.0.0.1")
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
        super().__init__([require("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "broker.log", port)
        self.url, self.certificate_url = f"mqtts://127.0.0.1:{port}", f"mqtts://127.0.0.1:{self.certificate_port}"

    def certify(self, user, authority=None):
        """A file with a client's certificate and key."""
        path = self.folder / f"{user}-{'foreign' if authority else 'own'}.pem"
        issued = (authority or self.authority).issue_cert(f"{user}.test", common_name=user)
        issued.private_key_and_cert_chain_pem.write_to_path(path)
        return path


class MobileLink:
    """A TCP relay to a port on loopback. While it is `cut`, it drops every connection."""

    def __init__(self, port):
        self.cut, self._port, self._ended = False, port, False
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._other_end = {}
        self._thread = threading.Thread(target=self._relay)

    def _relay(self):
        while not self._ended:
            for end in select.select([self._server, *self._other_end], [], [], 0.05)[0]:
                if end is self._server:
                    self._accept()
                elif end in self._other_end and not self._carry(end):
                    self._drop(end)
            while (self.cut or self._ended) and self._other_end:
                self._drop(next(iter(self._other_end)))

    def _accept(self):
        near = self._server.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self._port))
            self._other_end |= {near: far, far: near}
        except OSError:
            near.close()

    def _carry(self, end):
        with suppress(OSError):
            if not self.cut and (data := end.recv(1 << 16)):
                self._other_end[end].sendall(data)
                return True
        return False

    def _drop(self, end):
        for one in (end, self._other_end[end]):
            del self._other_end[one]
            one.close()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended = True
        self._thread.join()
        self._server.close()

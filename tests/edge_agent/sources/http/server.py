"""A simulated device that serves JSON over HTTP or HTTPS."""

import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

THREE = {0: 230.1, 1: 229.8, 2: 231.0}
EM = {"id": 0, "a_voltage": 230.1, "b_voltage": 229.8, "c_voltage": 231.0}


@contextmanager
def serving(pages, guard=lambda request: None, certificate=None):
    """Gives the URL. `guard` sees each request first, and may answer it with a status and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers = guard(self) or (200 if self.path in pages else 404, {})
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(pages.get(self.path) if status == 200 else None).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None
        if certificate:
            certificate.configure_cert(context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def needs_token(request):
    return None if request.headers["Authorization"] == "Bearer t0ken" else (401, {})

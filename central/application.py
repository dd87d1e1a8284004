"""Central as a whole: `with Application(load_config(devices=...)) as central` runs it until the block ends."""

import logging
from contextlib import ExitStack

from central.config import Config
from central.service import Service
from central.web.app import create_app
from central.web.queries import Queries
from central.web.server import serve_http

log = logging.getLogger(__name__)


class Application(Service):
    """The service with its API and web page. Whoever sees the HTTP port open may take it that messages are heard."""

    http_url: str | None = None

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.views = Queries(self.files, self.database, config)

    def _open(self, stack: ExitStack) -> None:
        super()._open(stack)
        if self.config.http.address or not self.config.ingest_only:
            self.http_url = stack.enter_context(serve_http(create_app(self, self.views), self.config.http))
            log.info("Listening on %s", self.http_url)

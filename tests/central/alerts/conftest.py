import io
import logging

import pytest


@pytest.fixture
def log(caplog):
    """All that would reach the service's log at the level DEBUG. `caplog` also hears loggers that do not propagate."""
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())
    handler.addFilter(lambda record: record.name != "mail.log")  # the tests' own mail server
    logging.root.addHandler(handler)
    yield handler.stream
    logging.root.removeHandler(handler)

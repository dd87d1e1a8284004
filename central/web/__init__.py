"""The HTTP API and the web page, over a running `Service`."""

from central.web.app import create_app

__all__ = ["create_app"]

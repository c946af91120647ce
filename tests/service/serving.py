"""Serves the API and the pages on a free loopback port."""

from pmtbench.service.api.server import serve_http
from pmtbench.service.config import Config


def serving(database, config=None, clock=None):
    """A context manager that gives the URL."""
    config = config or Config()
    server = config.server.model_copy(update={"host": "127.0.0.1", "port": 0})
    return serve_http(database, config.model_copy(update={"server": server}), clock)

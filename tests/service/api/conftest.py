from contextlib import ExitStack

import httpx
import pytest

from pmtbench.service.config import Config
from tests.service.api.seeding import StoppedClock
from tests.service.serving import serving


@pytest.fixture
def connect():
    """Serves a database under a configuration, and gives a client of its /api/v1."""
    with ExitStack() as stack:

        def connect(database, **config):
            url = stack.enter_context(
                serving(database, Config.model_validate(config), StoppedClock())
            )
            client = httpx.Client(
                base_url=f"{url}/api/v1", trust_env=False, verify=False, timeout=60
            )
            return stack.enter_context(client)

        yield connect


@pytest.fixture
def api(database, connect):
    return connect(database)


@pytest.fixture
def sqlite_api(sqlite_database, connect):
    """For what never reaches the database."""
    return connect(sqlite_database)

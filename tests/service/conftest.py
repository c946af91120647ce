import os
import uuid

import pytest
from sqlalchemy import create_engine, make_url

from pmtbench.service.config.urls import parse_url
from pmtbench.service.store.schema import open_database


@pytest.fixture
def postgres_url():
    """An empty database on the server that PMTBENCH_TEST_POSTGRES names."""
    server = os.environ.get("PMTBENCH_TEST_POSTGRES")
    if not server:
        pytest.skip("PMTBENCH_TEST_POSTGRES is unset: .ci/run starts a server and sets it")
    name = f"test_{uuid.uuid4().hex}"
    admin = create_engine(parse_url(server), isolation_level="AUTOCOMMIT")
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield make_url(server).set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    admin.dispose()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'pmtbench.db'}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def database(database_url):
    """Runs the test once on each kind of database."""
    with open_database(database_url, create=True) as opened:
        yield opened


@pytest.fixture
def sqlite_database(sqlite_url):
    with open_database(sqlite_url, create=True) as opened:
        yield opened

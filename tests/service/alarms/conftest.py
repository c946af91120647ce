import pytest

from tests.service.alarms.lab import Lab


@pytest.fixture
def lab(sqlite_database):
    return Lab(sqlite_database)


@pytest.fixture
def each_lab(database):
    """Runs the test on each kind of database."""
    return Lab(database)

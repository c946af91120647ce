import pytest

from tests.drivers.rig import rig_with


@pytest.fixture
def rig():
    with rig_with() as rig:
        rig.configure()
        yield rig

from contextlib import ExitStack

import pytest

from pmtbench.simulator import Quirks, SimulatedBench, VirtualClock
from tests.simulator.clients import START, Lab


@pytest.fixture
def open_lab(caplog):
    """Gives a function that starts a bench; keywords that name quirks set them."""
    with ExitStack() as cleanup:

        def start(**options):
            quirks = {key: options.pop(key) for key in list(options) if hasattr(Quirks, key)}
            options = {
                "clock": VirtualClock(START),
                "seed": 1,
                "quirks": Quirks(**quirks),
            } | options
            return Lab(cleanup.enter_context(SimulatedBench(**options)), cleanup)

        yield start
    assert not [record for record in caplog.get_records("call") if "simulator" in record.name]


@pytest.fixture
def lab(open_lab):
    return open_lab()


@pytest.fixture
def ready(lab):
    """A bench set up for the reference tube, with the LED at 2.7 V and the scope stopped."""
    return lab.set_up()

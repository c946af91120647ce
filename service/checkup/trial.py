"""Short counts on a bench whose instruments have answered."""

from collections.abc import Callable, Mapping, Sequence

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.wavepro import Axis
from pmtbench.service.acquisition.counting import Counter
from pmtbench.service.acquisition.instruments import Instruments, scope_setup
from pmtbench.service.acquisition.ranging import Pedestal, find_pedestals
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.tube import TubeConfig


class Trial:
    """`wait` sleeps, and raises once the checkup must end."""

    def __init__(
        self, config: Config, instruments: Instruments, clock: Clock, wait: Callable[[float], None]
    ) -> None:
        self.config = config
        self.bench = config.require_bench()
        self.generator = instruments.generator
        self.scope = instruments.scope
        self.clock = clock
        self.wait = wait
        self._counter = Counter(instruments, self.bench.generator.rate_hz, clock, wait)

    def look_at(self, tubes: Sequence[TubeConfig]) -> dict[int, Pedestal]:
        """Set the scope up for `tubes`, and find their pedestals."""
        self.generator.outputs_off()
        self.wait(0)
        self.scope.configure(scope_setup(self.bench, tubes))
        return find_pedestals(self._counter, tubes)

    def count(
        self, axes: Mapping[int, Axis], events: int, led_volts: float | None = None
    ) -> dict[int, Spectrum]:
        self.wait(0)
        return self._counter.count(axes, events, led_volts).spectra

"""Short counts on a bench whose instruments have answered."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError, SafetyError
from pmtbench.drivers.roles import Axis
from pmtbench.service.acquisition.counts.counter import Flash, HistogramCounter
from pmtbench.service.acquisition.counts.dark_box import DarkBox
from pmtbench.service.acquisition.counts.estimates import Pedestal
from pmtbench.service.acquisition.equipment.instruments import Instruments, capture_of
from pmtbench.service.acquisition.safety.power import Power
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.tube import TubeConfig

T = TypeVar("T")


class Trial:
    """`wait` sleeps, and raises once the checkup must end."""

    def __init__(
        self,
        config: Config,
        instruments: Instruments,
        power: Power,
        clock: Clock,
        wait: Callable[[float], None],
    ) -> None:
        self.config = config
        self.bench = config.require_bench()
        self.instruments = instruments
        self.power = power
        self.clock = clock
        self.wait = wait
        self.faults: dict[str, InstrumentError] = {}  # Why a readout does not work, by its name.

    @property
    def readouts(self) -> list[str]:
        """Those that have worked so far, the configured one first."""
        names = dict.fromkeys([self.instruments.readout, *self.instruments.readouts])
        return [name for name in names if name not in self.faults]

    def by_each_readout(self, action: Callable[[str], T]) -> dict[str, T]:
        """Drops a readout that fails while another works. A fault of all is the bench's."""
        results, faults = {}, {}
        for name in self.readouts:
            try:
                results[name] = action(name)
            except InstrumentError as fault:
                if isinstance(fault, SafetyError) or fault.instrument != "scope":
                    raise
                faults[name] = fault
        if not results:
            raise next(iter(faults.values()))
        self.faults |= faults
        return results

    def set_up(self, readout: str, tubes: Sequence[TubeConfig]) -> None:
        self.wait(0)
        self.instruments.readouts[readout].configure(capture_of(self.bench, tubes))

    def look_at(self, readout: str, tubes: Sequence[TubeConfig]) -> dict[int, Pedestal]:
        """Set the digitiser up for `tubes`, and find their pedestals."""
        self.power.trigger()
        self.set_up(readout, tubes)
        last_waveforms = self.instruments.last_waveforms if readout == "waveforms" else dict
        return DarkBox(tubes, last_waveforms).find_pedestals(self._counter(readout))

    def needs_other_ranges(self, readout: str) -> bool:
        """For the pulses of the latest count. The next set-up brings them."""
        return readout == "waveforms" and self.instruments.fit_ranges()

    def count(
        self, readout: str, axes: Mapping[int, Axis], events: int, flash: Flash | None = None
    ) -> dict[int, Spectrum]:
        self.wait(0)
        return self._counter(readout).count(axes, events, flash).spectra

    def _counter(self, readout: str) -> HistogramCounter:
        digitiser = self.instruments.readouts[readout]
        return HistogramCounter(
            self.power, digitiser, self.bench.generator.rate_hz, self.clock, self.wait
        )

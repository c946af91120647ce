"""Records waveforms for a plan's `measure` list, with the bench watched as in any other step."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial

from pmtbench.calib.waveforms import Waveforms
from pmtbench.drivers.background import in_background
from pmtbench.drivers.roles import Capture, WaveformDigitiser
from pmtbench.service.acquisition.counts.counter import Flash, Polling, start_triggers
from pmtbench.service.acquisition.steps.itinerary import NextStep
from pmtbench.service.acquisition.steps.prepared_bench import PreparedBench

Block = Mapping[int, Waveforms]


class WaveformRecorder:
    """`capture` is the set-up of the gain steps, and `level_range` None for a fixed light."""

    def __init__(self, bench: PreparedBench, digitiser: WaveformDigitiser, step: NextStep) -> None:
        self._bench = bench
        self._digitiser = digitiser
        self._set_up: tuple[Capture, float] | None = None  # None while it is as for gain steps.
        self.hv = step.hv
        self.capture, self.level_range = bench.capture, bench.power.level_range
        self.clock, self.off_thread = bench.control.clock, bench.control.off_thread
        self.show, self.rate_hz = bench.board.show, bench.rate_hz

    def find_light(self, mu: float) -> Flash:
        self.restore()
        return self._bench.find_light(mu)

    def record(
        self,
        capture: Capture,
        flash: Flash | None,
        events: int,
        take: Callable[[Block], bool],
        rate_hz: float | None = None,
    ) -> None:
        """`take` gets each block on another thread, and returns True once it has had enough."""
        power, control, digitiser = self._bench.power, self._bench.control, self._digitiser
        rate_hz = rate_hz or self.rate_hz
        if self._set_up != (capture, rate_hz):
            self._set_up = (capture, rate_hz)
            power.arm(rate_hz)
            digitiser.configure(capture)
        start_triggers(power, flash)
        taking: Future[bool] | None = None
        while events > 0:
            block = self._fetch(digitiser.arm(events), rate_hz)
            if taking and control.outcome_of(taking):
                break
            events -= _events_in(block)
            taking = in_background(partial(take, block))
        digitiser.stop()
        power.trigger()
        if taking:
            control.outcome_of(taking)

    def restore(self) -> None:
        """Sets the bench up for gain steps again."""
        if self._set_up:
            self._set_up = None
            self._bench.configure()
            self._bench.look_for_leak()

    def _fetch(self, batch: int, rate_hz: float) -> Block:
        block: dict[int, Waveforms] = {}

        def read_entries() -> int:
            block.update(self._digitiser.fetch() or {})
            return _events_in(block)

        power, control = self._bench.power, self._bench.control
        polling = Polling(power, self._digitiser, rate_hz, control.clock, control.wait)
        polling.next_rise(read_entries, batch, batch)
        power.verify()
        self._digitiser.verify()
        return block


def _events_in(block: Block) -> int:
    return min((len(each.samples) for each in block.values()), default=0)

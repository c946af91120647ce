"""Every wait of a scan passes through here, so it can be paused, aborted or stopped anywhere."""

from collections.abc import Callable, Mapping
from datetime import datetime

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition.journal import Journal
from pmtbench.service.clock import Clock
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.scans import LiveSpectrum, Progress

_LONGEST_SLEEP_S = 2.0
_LIVE_SPECTRA_EVERY_S = 4.0


class Interruption(Exception):
    """Not a fault: the step under way is dropped, and taken again if the scan goes on."""


class PauseRequested(Interruption):
    pass


class AbortRequested(Interruption):
    pass


class WindowClosed(Interruption):
    pass


class ProcessStopping(Interruption):
    pass


class ScanControl:
    def __init__(
        self,
        journal: Journal,
        clock: Clock,
        stop: StopFlag,
        plan: PlanConfig,
        rate_hz: float,
        deadline: datetime,
    ) -> None:
        self.clock = clock
        self._journal = journal
        self._stop = stop
        self._plan = plan
        self._rate_hz = rate_hz
        self._deadline = deadline
        self._step = 1
        self._step_s = (plan.pedestal_events + plan.led_events) / rate_hz
        self._step_left_s = self._step_s
        self._progress = Progress(activity="Starting", step=1, seconds_left=0)
        self._next_live_spectra = 0.0

    def check(self, *, paused: bool = False) -> None:
        self._journal.sync()
        if self._journal.request == "abort":
            raise AbortRequested
        if self._stop.is_set():
            raise ProcessStopping
        if self.clock.now() >= self._deadline:
            raise WindowClosed
        if self._journal.request == "pause" and not paused:
            raise PauseRequested

    def wait(self, seconds: float, watch: Callable[[], None] = lambda: None) -> None:
        end = self.clock.monotonic() + seconds
        while (left := end - self.clock.monotonic()) > 1e-6:
            self.clock.sleep(min(left, _LONGEST_SLEEP_S))
            self.check()
            watch()

    def hold(self, while_true: Callable[[], bool]) -> None:
        while while_true():
            self.clock.sleep(_LONGEST_SLEEP_S / 4)
            self.check(paused=True)

    def begin_step(self, number: int, last_step_s: float | None) -> None:
        """What the last step really took is the best guide to the rest."""
        self._step, self._step_s = number, last_step_s or self._step_s

    def show(self, activity: str, events: int = 0, *, lit: bool = False, wait_s: float = 0) -> None:
        pedestal_s = self._plan.pedestal_events / self._rate_hz if lit else 0
        self._step_left_s = max(self._step_s - pedestal_s, 0) + wait_s
        self._progress = Progress(
            activity=activity, step=self._step, events_wanted=events, seconds_left=self._left_s(0)
        )
        self._next_live_spectra = self.clock.monotonic()
        self._journal.show(self._progress)

    def show_count(self, entries: int, read: Callable[[], Mapping[str, Spectrum]]) -> None:
        news: dict[str, object] = {"events": entries, "seconds_left": self._left_s(entries)}
        # Paced by the scan's own clock, so that a seeded simulation sends the same commands.
        if self.clock.monotonic() >= self._next_live_spectra:
            self._next_live_spectra = self.clock.monotonic() + _LIVE_SPECTRA_EVERY_S
            news["spectra"] = [_live(serial, each) for serial, each in read().items()]
        self._progress = self._progress.model_copy(update=news)
        self._journal.show(self._progress)

    def _left_s(self, entries: int) -> float:
        later_steps = max(self._plan.planned_steps - self._step, 0)
        return later_steps * self._step_s + max(self._step_left_s - entries / self._rate_hz, 0)


def _live(serial: str, spectrum: Spectrum) -> LiveSpectrum:
    edges, counts = spectrum.edges, spectrum.counts.tolist()
    return LiveSpectrum(tube=serial, low=edges[0], high=edges[-1], counts=counts)

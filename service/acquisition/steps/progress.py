"""What a running scan shows of itself: its activity, its histograms and the time left."""

from collections.abc import Callable, Mapping

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.clock import Clock
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.scans import LiveSpectrum, Progress

_LIVE_SPECTRA_EVERY_S = 4.0  # Each costs a download from the digitiser.


class ProgressBoard:
    def __init__(
        self, post: Callable[[Progress], None], clock: Clock, plan: PlanConfig, rate_hz: float
    ) -> None:
        self._post = post
        self._clock = clock
        self._plan = plan
        self._step_events = plan.pedestal_events + plan.led_events
        self._step_s = self._step_events / rate_hz
        self._step, self._steps_done, self._later_steps = 1, 0, 0
        self._events_before = 0
        self._wait_s = 0.0
        self._progress = Progress(activity="Starting", step=1, seconds_left=0)
        self._next_live_spectra = 0.0

    def begin_step(self, number: int, steps_done: int, last_step_s: float | None) -> None:
        """What the last step really took is the best guide to the rest."""
        self._step, self._steps_done = number, steps_done
        self._later_steps = max(self._plan.planned_steps - steps_done - 1, 0)
        self._step_s = last_step_s or self._step_s

    def show(self, activity: str, events: int = 0, *, lit: bool = False, wait_s: float = 0) -> None:
        self._events_before = self._plan.pedestal_events if lit else 0
        self._wait_s = wait_s
        self._next_live_spectra = self._clock.monotonic()
        self._progress = Progress(
            activity=activity, step=self._step, events_wanted=events, seconds_left=0
        )
        self._update(0)

    def show_count(self, entries: int, read: Callable[[], Mapping[str, Spectrum]]) -> None:
        # Paced by the scan's own clock, so that a seeded simulation sends the same commands.
        if self._clock.monotonic() >= self._next_live_spectra:
            self._next_live_spectra = self._clock.monotonic() + _LIVE_SPECTRA_EVERY_S
            spectra = [_live(serial, each) for serial, each in read().items()]
            self._progress = self._progress.model_copy(update={"spectra": spectra})
        self._update(entries)

    def _update(self, entries: int) -> None:
        of_step = min((self._events_before + entries) / self._step_events, 1)
        steps = self._steps_done + 1 + self._later_steps
        news = {
            "events": entries,
            "seconds_left": (self._later_steps + 1 - of_step) * self._step_s + self._wait_s,
            "fraction_done": (self._steps_done + of_step) / steps,
        }
        self._progress = self._progress.model_copy(update=news)
        self._post(self._progress)


def _live(serial: str, spectrum: Spectrum) -> LiveSpectrum:
    edges, counts = spectrum.edges, spectrum.counts.tolist()
    return LiveSpectrum(tube=serial, low=edges[0], high=edges[-1], counts=counts)

"""The instruments as set up for a scan, and the short counts that every kind of step needs."""

from collections import deque
from collections.abc import Mapping, Sequence

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition.counts import estimates
from pmtbench.service.acquisition.counts.counter import Flash, HistogramCounter
from pmtbench.service.acquisition.counts.dark_box import DarkBox
from pmtbench.service.acquisition.counts.estimates import Brightness, Pedestal
from pmtbench.service.acquisition.counts.led_search import LedSearch, LightUnreachableError
from pmtbench.service.acquisition.equipment.input_range import MOST_RANGE_FITS
from pmtbench.service.acquisition.equipment.instruments import capture_of
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps.control import ScanControl
from pmtbench.service.acquisition.steps.progress import ProgressBoard
from pmtbench.service.config.tube import TubeConfig

_GLIMPSE_EVENTS = 400  # Enough to tell that the LED is still dark, as it is for most of a search.
_SMALL_STEP_MU = 0.35  # It lengthens the spectrum by a tenth or two, which an axis has room for.
# A probe's axis grows until it holds the pulses: up to 25,600 pedestal widths, beyond any range.
_WIDENING, _MOST_WIDENINGS = 4, 3

_LedRun = tuple[float, Mapping[str, float | None], Mapping[int, Spectrum]]  # mu, hv and spectra.


class PreparedBench:
    """Knows the bench as it was last set up. After any fault or pause, make a new one.

    Setting up finds the pedestals, so no tube is powered for a bench that cannot count.
    """

    def __init__(
        self,
        station: Station,
        tubes: Sequence[TubeConfig],
        control: ScanControl,
        board: ProgressBoard,
        dark_box: DarkBox,
    ) -> None:
        self._dark_box = dark_box
        self.power, self.instruments = station.power, station.instruments
        self.tubes, self.control, self.board = tubes, control, board
        self.rate_hz = station.bench.generator.rate_hz
        self.capture = capture_of(station.bench, tubes)
        self.digitiser = self.instruments.digitiser
        runs_on = self.instruments.readout == "histograms"
        self.counter = HistogramCounter(
            self.power, self.digitiser, self.rate_hz, control.clock, control.wait, runs_on=runs_on
        )
        self.last_probe: dict[int, Spectrum] = {}
        self._runs: deque[_LedRun] = deque(maxlen=2)
        self.configure()
        self.identities = station.identify()
        levels = self.power.level_range
        self._search = LedSearch(*levels) if levels else None
        dark_box.find_pedestals(self.counter)

    @property
    def pedestals(self) -> Mapping[int, Pedestal]:
        return self._dark_box.pedestals

    def configure(self) -> None:
        self.power.arm(self.rate_hz)
        self.digitiser.configure(self.capture)

    def calibrate(self) -> None:
        """Between steps only, for it moves the pedestals."""
        self.power.trigger()
        self.digitiser.calibrate()
        if self._runs:
            self.look_for_leak()
        else:  # The first search has only its probes to go by, and they rest on this count.
            self._dark_box.look(self.counter, estimates.PROBE_EVENTS)

    def look_for_leak(self) -> None:
        self._dark_box.look(self.counter)

    def require_same_darkness(self, blanks: Mapping[int, Spectrum] | None = None) -> None:
        self._dark_box.require_unchanged(self.counter, blanks)

    def find_light(self, mu: float) -> Flash:
        if (search := self._search) is None:
            return self.try_light(None)

        def probe(volts: float) -> Brightness:
            if not search.has_seen_light:
                glimpse = self._probe(Flash(volts), _GLIMPSE_EVENTS)
                if not glimpse.is_seen and glimpse.is_surely_below(mu):
                    return glimpse
            return self._probe(Flash(volts))

        try:
            return Flash(search.find(mu, probe))
        except LightUnreachableError:
            self.require_same_darkness()
            raise

    def foresee_light(self, mu: float, hv: Mapping[str, float | None]) -> Flash | None:
        """The flash for `mu` if it can be told from the last two runs, without a search.

        That takes a small step up at the same high voltage, and the last run then serves as the
        probe. Readout by waveforms needs a real probe, to which it fits its input ranges.
        """
        if not self._search or self.instruments.readout != "histograms" or len(self._runs) < 2:
            return None
        last_mu, last_hv, spectra = self._runs[-1]
        if last_hv != hv or not 0 < mu - last_mu < _SMALL_STEP_MU or last_mu < _SMALL_STEP_MU:
            return None
        if (volts := self._search.guess(mu)) in (self.power.level_range or ()):
            return None  # At a limit only a search can tell whether the light is reached.
        self.last_probe = dict(spectra)
        return Flash(volts)

    def try_light(self, volts: float | None) -> Flash:
        """Probes at a given level, which a source with a fixed level ignores."""
        flash = Flash(volts if self._search else None)
        self._probe(flash)
        return flash

    def fit_ranges(self) -> bool:
        """Whether the latest count called for other input ranges, which are now set."""
        if not self.instruments.fit_ranges():
            return False
        self.power.trigger()
        self.digitiser.configure(self.capture)
        self._dark_box.find_pedestals(self.counter)
        return True

    def fit_ranges_to(self, flash: Flash) -> None:
        """Call it right after a probe of `flash`. It probes again after each change of range."""
        for _ in range(MOST_RANGE_FITS):
            if not self.fit_ranges():
                return
            self._probe(flash)

    def note_light(
        self, flash: Flash, hv: Mapping[str, float | None], lit: Mapping[int, Spectrum]
    ) -> Brightness:
        """Tells the search the mu of a finished run, which is more precise than any probe's."""
        brightness = estimates.brightest(self.pedestals, lit)
        if self._search and flash.volts:
            self._search.note(flash.volts, brightness)
        self._runs.append((brightness.mu, hv, lit))
        return brightness

    def _probe(self, flash: Flash, events: int = estimates.PROBE_EVENTS) -> Brightness:
        widening = dict.fromkeys(self.pedestals, 1)
        for _ in range(_MOST_WIDENINGS + 1):
            axes = {each: self.pedestals[each].probe_axis(widening[each]) for each in widening}
            self.last_probe = self.counter.count(axes, events, flash).spectra
            cut_off = [each for each, lit in self.last_probe.items() if estimates.overflows(lit)]
            if not cut_off:
                break
            widening |= {channel: _WIDENING * widening[channel] for channel in cut_off}
        return estimates.brightest(self.pedestals, self.last_probe)

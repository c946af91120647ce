"""The instruments as set up for a scan, and the short counts that every kind of step needs."""

from collections import deque
from collections.abc import Mapping, Sequence

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition import ranging
from pmtbench.service.acquisition.control import ScanControl
from pmtbench.service.acquisition.counting import Counter, Flash
from pmtbench.service.acquisition.dark_box import DarkBox
from pmtbench.service.acquisition.input_range import MOST_RANGE_FITS
from pmtbench.service.acquisition.instruments import capture_of
from pmtbench.service.acquisition.led_search import LedSearch, LightUnreachableError
from pmtbench.service.acquisition.progress import ProgressBoard
from pmtbench.service.acquisition.ranging import Brightness, Pedestal
from pmtbench.service.acquisition.station import Station
from pmtbench.service.config.tube import TubeConfig

_GLIMPSE_EVENTS = 400  # Enough to tell that the LED is still dark, as it is for most of a search.
_SMALL_STEP_MU = 0.35  # It lengthens the spectrum by a tenth or two, which an axis has room for.
_MOST_WIDENINGS = 3  # Of four times each: 25,600 pedestal widths, beyond any digitiser's range.

_LedRun = tuple[float, Mapping[str, float | None], Mapping[int, Spectrum]]  # mu, hv and spectra.


class Workbench:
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
        self.counter = Counter(
            self.power, self.digitiser, self.rate_hz, control.clock, control.wait, runs_on=runs_on
        )
        self.last_probe: dict[int, Spectrum] = {}
        self._runs: deque[_LedRun] = deque(maxlen=2)
        self.configure()
        self.identities = self.power.identify() | {"scope": self.digitiser.identify()}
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
            self.look_for_light()
        else:  # The first search has only its probes to go by, and they rest on this count.
            self._dark_box.look(self.counter, ranging.PROBE_EVENTS)

    def look_for_light(self) -> None:
        self._dark_box.look(self.counter)

    def require_same_darkness(self, darks: Mapping[int, Spectrum] | None = None) -> None:
        self._dark_box.require_unchanged(self.counter, darks)

    def find_light(self, mu: float) -> Flash:
        if (search := self._search) is None:
            return self.try_light(None)

        def probe(volts: float) -> Brightness:
            if not search.has_seen_light:
                glimpse = self._probe(Flash(volts), _GLIMPSE_EVENTS)
                if not glimpse.is_seen and glimpse.mu + 4 * glimpse.error < mu:
                    return glimpse
            return self._probe(Flash(volts))

        try:
            return Flash(search.find(mu, probe))
        except LightUnreachableError:
            self.require_same_darkness()
            raise

    def foresee_light(self, mu: float, hv: Mapping[str, float | None]) -> Flash | None:
        """A small step on from two runs needs no probe: the last run then stands in for one.

        Not by waveforms, whose input ranges are fitted to the probe.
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
        """The last probe must be of `flash`, and is so again afterwards."""
        for _ in range(MOST_RANGE_FITS):
            if not self.fit_ranges():
                return
            self._probe(flash)

    def note_light(
        self, flash: Flash, hv: Mapping[str, float | None], lit: Mapping[int, Spectrum]
    ) -> Brightness:
        """A long run tells the search more than any probe."""
        light = self._brightest(lit)
        if self._search and flash.volts:
            self._search.note(flash.volts, light)
        self._runs.append((light.mu, hv, lit))
        return light

    def _probe(self, flash: Flash, events: int = ranging.PROBE_EVENTS) -> Brightness:
        widening = dict.fromkeys(self.pedestals, 1)
        for _ in range(_MOST_WIDENINGS + 1):
            axes = {each: self.pedestals[each].probe_axis(widening[each]) for each in widening}
            self.last_probe = self.counter.count(axes, events, flash).spectra
            cut_off = [each for each, lit in self.last_probe.items() if ranging.overflows(lit)]
            if not cut_off:
                break
            widening |= {channel: 4 * widening[channel] for channel in cut_off}
        return self._brightest(self.last_probe)

    def _brightest(self, lit: Mapping[int, Spectrum]) -> Brightness:
        """Going by it keeps every tube in range, and a dead one cannot mislead the search."""
        lights = (self.pedestals[channel].light_in(each) for channel, each in lit.items())
        return max(lights, key=lambda light: light.mu)

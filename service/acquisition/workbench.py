"""The instruments as set up for a scan, and the short counts that every kind of step needs."""

from collections.abc import Mapping, Sequence

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError
from pmtbench.service.acquisition import ranging
from pmtbench.service.acquisition.control import ScanControl
from pmtbench.service.acquisition.counting import Counter, Flash
from pmtbench.service.acquisition.instruments import capture_of
from pmtbench.service.acquisition.led_search import LedSearch, LightUnreachableError
from pmtbench.service.acquisition.progress import ProgressBoard
from pmtbench.service.acquisition.ranging import Brightness, Pedestal
from pmtbench.service.acquisition.station import Station
from pmtbench.service.config.tube import TubeConfig

_MOST_WIDENINGS = 3  # Of four times each: 25,600 pedestal widths, beyond any digitiser's range.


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
    ) -> None:
        self.power, self.instruments = station.power, station.instruments
        self.tubes, self.control, self.board = tubes, control, board
        self.rate_hz = station.bench.generator.rate_hz
        self.capture = capture_of(station.bench, tubes)
        self.digitiser = self.instruments.digitiser
        self.counter = Counter(
            self.power, self.digitiser, self.rate_hz, control.clock, control.wait
        )
        self.last_probe: dict[int, Spectrum] = {}
        self.configure()
        self.identities = self.power.identify() | {"scope": self.digitiser.identify()}
        levels = self.power.level_range
        self._search = LedSearch(*levels) if levels else None
        self.pedestals = ranging.find_pedestals(self.counter, tubes)

    def configure(self) -> None:
        self.power.arm(self.rate_hz)
        self.digitiser.configure(self.capture)

    def calibrate(self) -> None:
        """Between steps only, for it moves the pedestals."""
        self.power.trigger()
        self.digitiser.calibrate()
        self.look_for_light(ranging.PROBE_EVENTS)

    def look_for_light(self, events: int = ranging.DARK_EVENTS) -> None:
        """Raises SafetyError if a tube sees any with the LED off. Follows the pedestals."""
        axes = {channel: each.probe_axis() for channel, each in self.pedestals.items()}
        self.note_darkness(self.counter.count(axes, events, None).spectra)

    def note_darkness(self, darks: Mapping[int, Spectrum]) -> None:
        if any(map(ranging.is_off_axis, darks.values())):
            found = ranging.find_pedestals(self.counter, self.tubes)
        else:
            found = {channel: Pedestal.of(dark) for channel, dark in darks.items()}
            for tube in self.tubes:
                ranging.require_darkness(tube, darks[tube.channel])
        for tube in self.tubes:
            if self.pedestals[tube.channel].is_flooded_in(found[tube.channel]):
                raise ranging.light_leak(tube, "nearly every trigger holds pulses")
        self.pedestals = found

    def require_same_darkness(self) -> None:
        """A leak or a baseline step since the last dark count would have passed for LED light."""
        before = self.pedestals
        self.look_for_light()
        for tube in self.tubes:
            old, new = before[tube.channel], self.pedestals[tube.channel]
            if old.has_moved_to(new):
                raise InstrumentError(
                    "scope",
                    f"the pedestal of {tube.serial} moved by "
                    f"{abs(new.centre - old.centre) / old.width:.1f} times its width in the step",
                    "Check the grounding and the amplifier, and let the scope warm up. If it "
                    'keeps moving, use readout = "waveforms", which follows the baseline.',
                )

    def find_light(self, mu: float) -> Flash:
        if self._search is None:
            return self.try_light(None)
        try:
            return Flash(self._search.find(mu, lambda volts: self._probe(Flash(volts))))
        except LightUnreachableError:
            self.require_same_darkness()
            raise

    def try_light(self, volts: float | None) -> Flash:
        flash = Flash(volts if self._search else None)
        self._probe(flash)
        return flash

    def note_light(self, flash: Flash, lit: Mapping[int, Spectrum]) -> Brightness:
        """A long run tells the search more than any probe."""
        light = self._brightest(lit)
        if self._search and flash.volts:
            self._search.note(flash.volts, light)
        return light

    def _probe(self, flash: Flash) -> Brightness:
        widening = dict.fromkeys(self.pedestals, 1)
        for _ in range(_MOST_WIDENINGS + 1):
            axes = {each: self.pedestals[each].probe_axis(widening[each]) for each in widening}
            self.last_probe = self.counter.count(axes, ranging.PROBE_EVENTS, flash).spectra
            cut_off = [each for each, lit in self.last_probe.items() if ranging.overflows(lit)]
            if not cut_off:
                break
            widening |= {channel: 4 * widening[channel] for channel in cut_off}
        return self._brightest(self.last_probe)

    def _brightest(self, lit: Mapping[int, Spectrum]) -> Brightness:
        """Going by it keeps every tube in range, and a dead one cannot mislead the search."""
        lights = (self.pedestals[channel].light_in(each) for channel, each in lit.items())
        return max(lights, key=lambda light: light.mu)

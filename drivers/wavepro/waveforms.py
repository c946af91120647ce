"""The WavePro as a waveform digitiser: one sequence at a time, downloaded with `WF?`."""

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.trc import decode_waveforms
from pmtbench.calib.waveforms import Waveforms
from pmtbench.drivers.errors import ReplyError, SettingError
from pmtbench.drivers.link import REPORT_ADVICE, Link
from pmtbench.drivers.settings import ANY, CHANGED_ADVICE, Setting
from pmtbench.drivers.wavepro.scope import STOPPED, WavePro
from pmtbench.drivers.wavepro.screen import HORIZONTAL, Triggering, batch_settings
from pmtbench.drivers.wavepro.xstream import assignment

_SINGLE = Setting(STOPPED.name, STOPPED.address, "Single")
_POINTS = Setting("points", f"{HORIZONTAL}.NumPoints", 0.0, ANY)
_NEW_ACQUISITION = 1  # In the register INR.
# All inputs together. Nothing else is watched during a download, and this takes half a second.
_MOST_BATCH_SAMPLES = 10_000_000


class WaveProWaveforms(WavePro):
    """Needs none of the scope's measurements or math functions."""

    def __init__(self, link: Link, triggering: Triggering) -> None:
        super().__init__(link, triggering)
        self._points = 1
        self._acquired = False
        self._eight_bits = False

    def arm(self, events: int) -> int:
        panel = self._panel
        most = _MOST_BATCH_SAMPLES // (self._points * len(panel.in_use))
        segments = self.triggering.batch_for(events, most)
        if not panel.run or segments != panel.segments:
            panel.run = []
            panel.run = self._apply([STOPPED, *batch_settings(segments)])[1:]
        self._checked_status()  # Also forgets any earlier acquisition.
        self._acquired = False
        self._scope.exchange([_SINGLE], [assignment(_SINGLE)])  # It may be over already.
        return panel.segments

    def fetch(self) -> dict[int, Waveforms] | None:
        mode = self._scope.exchange([_SINGLE])[_SINGLE.name]
        self._acquired |= bool(self._checked_status().internal & _NEW_ACQUISITION)
        if _SINGLE.holds(mode):
            return None
        # Stopped by hand it still holds the batch before, and in Auto it invents triggers.
        if not (self._acquired and STOPPED.holds(STOPPED.parse(str(mode)))):
            problem = f"its trigger mode became {mode} before the batch was complete"
            raise SettingError(self._link.name, problem, CHANGED_ADVICE)
        self._acquired = False
        return {channel: self._download(channel) for channel in self._panel.in_use}

    def _prepare_readout(self) -> list[Setting]:
        self._points = max(int(self._scope.exchange([_POINTS])[_POINTS.name]), 1)
        return []

    def _download(self, channel: int) -> Waveforms:
        block = self._scope.trace(f"C{channel}", as_bytes=self._eight_bits)
        try:
            waveforms = decode_waveforms(block)
        except InputError as error:
            problem = f"the waveforms of C{channel} cannot be read: {error}"
            raise ReplyError(self._link.name, problem, REPORT_ADVICE) from None
        self._points = waveforms.points  # In sequence mode it may differ from the first guess.
        if not self._eight_bits and waveforms.samples.min() < waveforms.samples.max():
            # With nothing in the low bytes of words, bytes carry the same in half the time.
            self._eight_bits = not (waveforms.samples & 0xFF).any()
        return waveforms

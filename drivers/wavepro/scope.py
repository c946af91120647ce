"""What both readouts of the WavePro share: setting up, calibrating, stopping and watching."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from pmtbench.drivers.errors import InstrumentError, OverloadError, SettingError, SilenceError
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import Capture, Input, ReadBack
from pmtbench.drivers.settings import ANY, CHANGED_ADVICE, REFUSED_ADVICE, Setting, require
from pmtbench.drivers.wavepro import screen
from pmtbench.drivers.wavepro.screen import Timebase, Triggering
from pmtbench.drivers.wavepro.xstream import Status, XStream, assignment

STOPPED = Setting("trigger.mode", "Acquisition.TriggerMode", "Stopped")

_SAMPLE_RATE = Setting("samples_per_s", f"{screen.HORIZONTAL}.SamplingRate", 0.0, ANY)
_POWER_ON = 1 << 7  # In the register ESR.
# In the register DDR. The first two are for C1, and each further input has the next bit.
_OVERLOAD, _INPUT_FAULT = 1 << 0, 1 << 8
_TRIGGER_OR_TIMEBASE_FAULT = 1 << 12 | 1 << 13
_FAULT_ADVICE = "Restart it and run its self-test."


@dataclass
class TakenSettings:
    """The settings as the scope took them. `run` holds those that each run makes anew."""

    common: list[Setting]
    inputs: dict[int, list[Setting]]
    in_use: list[int]
    run: list[Setting] = field(default_factory=list)

    def taken(self, name: str, default: float = 0) -> float:
        """A number among the run's settings."""
        return next((float(each.value) for each in self.run if each.name == name), default)

    @property
    def segments(self) -> int:
        return int(self.taken("segments", default=1))


class WavePro:
    def __init__(self, link: Link, triggering: Triggering) -> None:
        self.triggering = triggering
        self._link = link
        self._scope = XStream(link)
        self._configured: TakenSettings | None = None

    def identify(self) -> str:
        return self._scope.identify()

    def configure(self, capture: Capture) -> None:
        """Starts from a reset, so that nothing left on the panel can shape the data."""
        self._configured = None
        screen.check_inputs(capture, self.triggering)
        timebase = Timebase.covering(capture.window_s)
        wanted = {
            each.channel: self._input_settings(each, timebase, slot)
            for slot, each in enumerate(capture.inputs, start=1)
        }
        self.identify()
        self._scope.reset()
        self._scope.status()
        self._apply([STOPPED])
        common = screen.trigger_settings(timebase, self.triggering)
        # In one message, since each that changes a scale sets off a calibration.
        taken = iter(self._apply([*common, *chain(*wanted.values())]))
        common = [next(taken) for _ in common]
        inputs = {channel: [next(taken) for _ in settings] for channel, settings in wanted.items()}
        common += self._apply(screen.sampling_settings(timebase, capture.sample_s))
        common += self._prepare_readout()
        self._configured = TakenSettings(common, inputs, list(inputs))
        self.verify()

    def calibrate(self) -> None:
        if failures := self._scope.calibrate():
            problem = f"its self-calibration failed (code {failures})"
            raise InstrumentError(self._link.name, problem, _FAULT_ADVICE)

    def stop(self) -> None:
        """Stopping does not stop the processing of the last batch, which can outlast a query."""
        try:
            self._stop_and_idle()
        except SilenceError:
            self._stop_and_idle()

    def verify(self) -> ReadBack:
        """Reads every setting back in one exchange, since it is called at each poll."""
        panel = self._panel
        inputs = [setting for channel in panel.in_use for setting in panel.inputs[channel]]
        settings = [*self._trigger_mode(), *panel.common, *inputs, *panel.run, _SAMPLE_RATE]
        found = self._scope.exchange(settings)
        require(self._link.name, settings, found, CHANGED_ADVICE)
        return found

    def close(self) -> None:
        self._link.close()

    def _input_settings(self, tube: Input, timebase: Timebase, slot: int) -> list[Setting]:
        return screen.input_settings(tube)

    def _prepare_readout(self) -> list[Setting]:
        """Makes the settings that the readout needs once for all inputs."""
        return []

    def _trigger_mode(self) -> list[Setting]:
        """The mode that `verify` must find, if the scope does not change it by itself."""
        return []

    @property
    def _panel(self) -> TakenSettings:
        if self._configured is None:
            raise SettingError(self._link.name, "it is not set up", "Configure it first.")
        return self._configured

    def _stop_and_idle(self) -> None:
        self._apply([STOPPED])
        self._scope.wait_until_idle()

    def _apply(self, settings: Sequence[Setting]) -> list[Setting]:
        """Make settings, and return them as the scope took them, to be held to exactly."""
        if not settings:
            return []
        found = self._scope.exchange(settings, [assignment(each) for each in settings])
        require(self._link.name, settings, found, REFUSED_ADVICE)
        return [replace(each, value=found[each.name], tolerance=0.0) for each in settings]

    def _checked_status(self) -> Status:
        inputs = sorted([*self._panel.in_use, self.triggering.channel])
        status = self._scope.status()
        if overloaded := tuple(each for each in inputs if status.device & _OVERLOAD << (each - 1)):
            raise OverloadError(self._link.name, overloaded)
        if status.events & _POWER_ON:
            self._configured = None
            raise SettingError(self._link.name, "it was restarted", "Check its power supply.")
        input_faults = sum(_INPUT_FAULT << (each - 1) for each in inputs)
        if status.device & (_TRIGGER_OR_TIMEBASE_FAULT | input_faults):
            problem = f"it reports a hardware fault (device register {status.device})"
            raise InstrumentError(self._link.name, problem, _FAULT_ADVICE)
        return status

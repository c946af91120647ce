"""A folder of single traces, as a scope saves one for each trigger, read as one run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import lecroy_text, trc
from pmtbench.calib.readers.evidence import is_evenly_spaced
from pmtbench.calib.readers.headings import TIME_WORDS, name_over, words_over
from pmtbench.calib.readers.parts import PartError, choose
from pmtbench.calib.readers.reading import PIECE_BYTES, Recording, Request, warn
from pmtbench.calib.readers.text import Table, is_text, parse_table, read_text
from pmtbench.calib.units import MICRO_AS_U, PREFIXES
from pmtbench.calib.waveforms import NS, Waveforms

_CHANNEL_IN_NAME = re.compile(r"^[Cc](\d)|(?<![A-Za-z])(?:ch|Ch|CH)_?(\d\d?)(?!\d)")
_SLOWEST_NS = 1000  # No scope records PMT pulses more slowly; such an axis is not in seconds.
_FEWEST_TRACES = 20  # In an archive, a folder with fewer files is not taken for one run.
_MOST_LEFT_OUT = 0.05  # Of the files, or two. More are not strays, but a folder of mixed runs.


def visible_files(folder: Path) -> list[Path]:
    files = (each for each in folder.iterdir() if each.is_file() and not each.name.startswith("."))
    return sorted(files, key=lambda file: natural_order(file.name))


def natural_order(name: str) -> list[str]:
    """Sorts run9 before run10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())]


def holds_traces(files: Sequence[Path]) -> bool:
    """Whether these files of one folder are single traces, judged by the one in the middle."""
    try:
        return (
            len(files) >= _FEWEST_TRACES and len(_read_trace(files[len(files) // 2], None)[0]) == 1
        )
    except PartError:
        return True
    except (InputError, OSError):
        return False


def open_folder(request: Request) -> Recording:
    files, column = _of_one_channel(_commonest_kind(visible_files(request.path)), request.part)
    warnings: list[str] = []
    faults: list[str] = []
    try:
        first, taken_at = next(_traces(files[:5], column, faults))
    except StopIteration:
        raise InputError(
            "this is a folder, but not of single traces; to fit the spectra in it, name the files"
            + "".join(f" ({fault.partition('such as ')[2]})" for fault in faults)
        ) from None

    def pieces() -> Iterator[Waveforms]:
        traces = (trace for trace, _ in _traces(files, column, warnings, first))
        count = max(PIECE_BYTES // first.samples.nbytes, 1)
        for _, alike in groupby(traces, key=lambda each: (each.volts_per_step, each.zero_volts)):
            for trace in alike:
                yield _stacked([trace, *islice(alike, count - 1)], first)  # noqa: B031

    channel = f", channel {request.part}" if request.part else ""
    return Recording(f"a folder of {len(files):,} traces{channel}", pieces, taken_at, warnings)


def _commonest_kind(files: list[Path]) -> list[Path]:
    """Leaves out the notes, screenshots and setups that lie beside traces."""
    suffixes = [file.suffix.lower() for file in files if not file.suffix[1:].isdigit()]
    kept = [each for each in suffixes if each not in (".png", ".jpg", ".bmp", ".set", ".lss")]
    commonest = max(sorted(set(kept)), key=kept.count, default=None)
    return [file for file in files if commonest in (None, file.suffix.lower())]


def _of_one_channel(files: list[Path], wanted: str | None) -> tuple[list[Path], str | None]:
    """The channel's files, and the column to take if each file has several."""
    channels = [_channel_of(file) for file in files]
    names = sorted(set(filter(None, channels)), key=int)
    if not names or (len(names) == 1 and wanted not in (None, *names)):
        return files, wanted
    name = names[choose(names, wanted and wanted.lstrip("CcHh"), "channel")]
    return [file for file, channel in zip(files, channels, strict=True) if channel == name], None


def _channel_of(file: Path) -> str | None:
    if found := _CHANNEL_IN_NAME.search(file.stem):
        return str(int(found[1] or found[2]))
    with file.open("rb") as stream:
        head = stream.read(512)
    channel = trc.channel_of(head) if trc.is_trc(head) else None
    return None if channel is None else str(channel)


def _traces(
    files: Sequence[Path], column: str | None, warnings: list[str], like: Waveforms | None = None
) -> Iterator[tuple[Waveforms, datetime | None]]:
    """Files that cannot be read are left out, unless they are many."""
    faults = []
    for file in files:
        try:
            trace, taken_at = _read_trace(file, column)
            if like and trace.points != like.points:
                raise InputError(f"it has {trace.points:,} samples, and the first {like.points:,}")
        except PartError:
            raise
        except InputError as error:
            faults.append(f"{file.name}: {error}")
            continue
        # The trigger falls anywhere between two samples, and a text's times are rounded.
        moved = like and abs(trace.start_ns - like.start_ns) > 2 * like.step
        if like and (moved or abs(trace.step / like.step - 1) > 0.001):
            raise InputError(f"{file.name}: its time axis differs from the first trace's")
        yield trace, taken_at
    if like and len(faults) > max(2, _MOST_LEFT_OUT * len(files)):
        raise InputError(
            f"{len(faults):,} of its {len(files):,} files are unlike the rest: {faults[0]}"
        )
    if faults:
        warn(warnings, f"{len(faults):,} of {len(files):,} files left out, such as {faults[0]}")


def _read_trace(file: Path, column: str | None) -> tuple[Waveforms, datetime | None]:
    with file.open("rb") as stream:
        head = stream.read(4000)
    if trc.is_trc(head):
        found = trc.open_trc(file)
    elif not is_text(head):
        raise InputError("it is neither a LeCroy trace nor text")
    else:
        table = parse_table(_without_side_notes(read_text(file)))
        if not lecroy_text.is_export(table):
            return _from_table(table, column), None
        found = lecroy_text.read_export(table)
    if column is not None:
        raise PartError.among([_channel_of(file) or "1"], column, "channel")
    if not isinstance(found, Recording):
        raise InputError("it is a histogram")
    pieces = list(found)
    return _stacked(pieces, pieces[0]), found.taken_at


def _without_side_notes(text: str) -> str:
    """Older Tektronix scopes put their settings in three columns left of the trace."""
    if re.match(r'"?Record Length"?,[^,\n]*,[^,\n]*,[-+ ]*\d', text):
        return re.sub(r"(?m)^(?:[^,\n]*,){3}", "", text)
    return text


def _from_table(table: Table, column: str | None) -> Waveforms:
    """A column of times, and one of voltages for each channel."""
    columns = range(len(table.columns))
    time = next((i for i in columns if words_over(table, i) & TIME_WORDS), 0)
    channels = [i for i in columns if i != time]
    if not channels or not is_evenly_spaced(times := table.columns[time]):
        raise InputError("it has no evenly spaced column of times")
    volts = table.columns[channels]
    whole = not (volts % 1).any() and volts.min() >= 0
    if whole and not words_over(table, time) & TIME_WORDS and not 0 < np.ptp(times) < 1e-3:
        raise InputError("it is a histogram")
    index = choose([name_over(table, i) for i in channels], column, "channel")
    start, step = times[0], (times[-1] - times[0]) / (times.size - 1)
    if len(table.header) > 1 and "increment" in table.header[-2].lower():  # Rigol numbers the rows.
        numbers = re.findall(r"[-+]?\d\.\d+[eE][-+]?\d+", table.header[-1])
        start, step = map(float, numbers) if len(numbers) == 2 else (start, step)
    nanoseconds = _size_of_unit(table, time, "s") / NS
    if not 0 < step * nanoseconds < _SLOWEST_NS:
        return Waveforms(volts[index : index + 1])
    return Waveforms(
        volts[index : index + 1],
        float(step * nanoseconds),
        float(start * nanoseconds),
        volts_per_step=None if whole else _size_of_unit(table, channels[index], "V"),
    )


def _size_of_unit(table: Table, column: int, unit: str) -> float:
    """Capitals are ignored: no trace is in megavolts. "MS/s" is a rate, and not milliseconds."""
    heading = " ".join(table.headings[column]) if table.headings else ""
    prefixed = rf"(?<![^\W_])([{''.join(PREFIXES)}]){unit.lower()}\b(?!/s)"
    plain = heading.lower().translate(MICRO_AS_U)
    # A micro sign from another code page arrives as some other letter, or as a question mark.
    if re.search(rf"[(\[][?\x80-\uffff]+u?{unit.lower()}[)\]]", plain):
        raise InputError(f"the unit in the heading {heading!r} is garbled; write u{unit} for micro")
    found = re.search(prefixed, plain)
    return PREFIXES[found[1] if found else ""]


def _stacked(traces: Sequence[Waveforms], first: Waveforms) -> Waveforms:
    """One block, on the time axis of the run's `first` trace."""
    offsets = [
        np.full(len(each), each.start_ns - first.start_ns)
        + (0 if each.offsets_ns is None else each.offsets_ns)
        for each in traces
    ]
    return replace(
        traces[0],
        samples=np.concatenate([each.samples for each in traces]),
        sample_ns=first.sample_ns,
        start_ns=first.start_ns,
        offsets_ns=np.concatenate(offsets),
        trigger_seconds=None,
    )

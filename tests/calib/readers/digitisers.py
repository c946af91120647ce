"""Digitised PMT pulses, and writers for the formats they may come in, from the makers' layouts."""

import struct

import numpy as np

from pmtbench.calib import nature

GAIN_ADC, PULSE_AT = 400, 60


def digitised(events, mu=1.0, points=100, seed=1):
    """Negative pulses at sample `PULSE_AT`, on a baseline of 8000."""
    rng, tube = np.random.default_rng(seed), nature.R7081.tube
    owners = np.repeat(np.arange(events), rng.poisson(mu, events))
    areas = np.bincount(owners, tube.draw(rng, owners.size), events) * GAIN_ADC / tube.gain
    since = np.maximum(np.arange(points) - PULSE_AT + 2.0, 0)
    shape = since**2 * np.exp(-since / 1.2)
    return np.rint(rng.normal(8000 - np.outer(areas, shape / shape.sum()), 2)).astype("<u2")


def wavedump(samples, channels=(0,), extra=b""):
    return b"".join(
        struct.pack(
            "<6I", 24 + len(extra) + row.nbytes, 31, 0, channels[i % len(channels)], i, 9 * i
        )
        + extra
        + row.tobytes()
        for i, row in enumerate(samples)
    )


def wavedump_text(samples, channels=(0,)):
    return "".join(
        f"Record Length: {row.size}\nBoardID: 31\nChannel: {channels[i % len(channels)]}\n"
        f"Event Number: {i}\nPattern: 0x0000\nTrigger Time Stamp: {9 * i}\n"
        "DC offset (DAC): 0x3333\n" + "".join(f"{value}\n" for value in row)
        for i, row in enumerate(samples)
    )


def compass(energies, samples=None, channels=(0,), *, calibrated=False, version=2):
    fields = 0xCAE5 | 2 * calibrated | 8 * (samples is not None)
    events = [struct.pack("<H", fields) * (version == 2)]
    for i, energy in enumerate(energies):
        events.append(struct.pack("<HHQH", 0, channels[i % len(channels)], (i + 1) * 10**9, energy))
        events.append(struct.pack("<d", energy / 7) * calibrated + struct.pack("<HI", 5, 0x4000))
        if samples is not None:
            events.append(b"\1" * (version == 2) + struct.pack("<I", samples[i].size))
            events.append(samples[i].tobytes())
        elif version == 1:
            events.append(bytes(4))
    return b"".join(events)


def compass_csv(energies, samples=None, channels=(0,)):
    lines = ["BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS"]
    lines[0] += ";PROBE_CODE;SAMPLES" * (samples is not None)
    for i, energy in enumerate(energies):
        cells = [0, channels[i % len(channels)], (i + 1) * 10**9, energy, 5, "0x4000"]
        lines.append(";".join(map(str, cells + ([] if samples is None else [1, *samples[i]]))))
    return "\n".join(lines) + "\n"


def drs4(boards, widths, cells, centre_mv=0, version=b"DRS2"):
    """`boards` maps each serial to its channels' numbers, and those to their samples."""
    parts = [version, b"TIME"]
    for serial, channels in boards.items():
        parts += [b"B#", struct.pack("<H", serial)]
        parts += [b"C%03d" % number + widths.astype("<f4").tobytes() for number in channels]
    for i, cell in enumerate(cells):
        parts += [b"EHDR", struct.pack("<I8H", i + 1, 2021, 3, 4, 5, 6, 7, 0, centre_mv)]
        for serial, channels in boards.items():
            parts += [b"B#", struct.pack("<H", serial), b"T#", struct.pack("<H", cell)]
            for number, samples in channels.items():
                parts += [b"C%03d" % number, bytes(len(version)), samples[i].tobytes()]
    return b"".join(parts)


def ortec(counts, first=0):
    return (
        "$SPEC_ID:\r\nLED\r\n$DATE_MEA:\r\n01/02/2020 10:00:00\r\n$MEAS_TIM:\r\n300 300\r\n"
        f"$DATA:\r\n{first} {first + len(counts) - 1}\r\n"
        + "".join(f"{count:8}\r\n" for count in counts)
        + "$ROI:\r\n0\r\n$ENER_FIT:\r\n0.0 0.37\r\n"
    )


def amptek(counts):
    return (
        "<<PMCA SPECTRUM>>\nTAG - live_data\nSTART_TIME - 01/02/2020 10:00:00\n<<CALIBRATION>>\n"
        "LABEL - keV\n600 10.5\n<<DATA>>\n"
        + "".join(f"{count}\n" for count in counts)
        + "<<END>>\n"
        "<<DPP STATUS>>\nBoard Temp: 31\N{DEGREE SIGN}C\n<<DPP STATUS END>>\n"
    ).encode("cp1252")

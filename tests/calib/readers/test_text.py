import re

import numpy as np
import pytest

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import read_spectrum
from tests.calib.readers.samples import CENTRES, CHARGES, COUNTS, EDGES, mean_of, rows

PLAIN = rows("{:.4f},{}", CENTRES, COUNTS)
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
GROUPED = rows("{:.4f};{:,}", CENTRES, COUNTS)
LEFT, RIGHT = EDGES[:-1], EDGES[1:]
SAME_TABLE = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": ("Röhre 5, 20 °C\n" + PLAIN).encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "blank rows": "\n\n" + PLAIN.replace("\n", "\n \n,\n"),
    "titles": "1500 V, night shift\nRun,12\nDate,2024-03-01\n\nx,y\n" + PLAIN + "Total,59817\n",
    "title with a number": "1500 V\n" + PLAIN.replace(",", "   "),
    "comments": "# made by scope\n" + PLAIN.replace("\n", " # bin\n") + "# end",
    "minus sign": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "offset table": rows(";;{:.4f};{}", CENTRES, COUNTS),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "quoted decimal commas": re.sub(r"(.*);(.*)", r'"\1","\2"', EUROPEAN),
    "thousands commas": GROUPED,
    "thousands points": GROUPED.translate(str.maketrans(".,", ",.")),
    "thousands spaces": GROUPED.replace(",", "\N{NO-BREAK SPACE}"),
    "exponents": rows("{:.18e} {:.18e}", CENTRES, COUNTS),
    "falling": rows("{:.4f},{}", CENTRES[::-1], COUNTS[::-1]),
    "by count": "charge,count\n"
    + rows("{:.4f},{}", *np.array([CENTRES, COUNTS])[:, COUNTS.argsort()]),
    "counts first": rows("{},{:.4f}", COUNTS, CENTRES),
    "row numbers": rows("{},{:.4f},{}", range(60), CENTRES, COUNTS),
    "errors": rows("{:.4f},{},{:.2f}", CENTRES, COUNTS, COUNTS**0.5),
    "notes": rows("{:.4f},{},fine", CENTRES, COUNTS),
    "both edges": "Charge [CH1]\n\n" + rows("{:8.3f}\t{:8.3f}\t{}", LEFT, RIGHT, COUNTS),
    "left edges": "bin_low_edge,entries\n" + rows("{:.3f},{}", LEFT, COUNTS),
    "right edges": "upper edge,entries\n" + rows("{:.3f},{}", RIGHT, COUNTS),
    "closing edge": rows("{:.3f},{}", EDGES, [*COUNTS, ""]),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    spectrum = read_spectrum(saved(SAME_TABLE[form]))
    assert spectrum.counts.tolist() == COUNTS.tolist()
    assert spectrum.edges == pytest.approx(EDGES, abs=1e-12)


def test_a_normalised_table_gives_back_its_events(saved):
    counts = np.append([1, 2, 3, 5], COUNTS[4:])
    spectrum = read_spectrum(saved(rows("{:.4f},{:.6g}", CENTRES, counts / counts.sum())))
    assert spectrum.counts.tolist() == counts.tolist()


def test_a_long_table_keeps_its_line_numbers(saved):
    lines = rows("{},{}", range(20_000), np.arange(20_000) % 7).splitlines()
    lines[10] += "\n"
    assert read_spectrum(saved("\n".join(lines))).events == sum(np.arange(20_000) % 7)
    lines[15_000] = "15000,-1"
    with pytest.raises(InputError, match="line 15002: the count is negative"):
        read_spectrum(saved("\n".join(lines)))


def test_empty_bins_may_be_left_out(saved):
    spectrum = read_spectrum(saved(rows("{},{}", [3, 7, 8, 9, 10, 12], [1, 5, 90, 7, 2, 1])))
    assert spectrum.counts.tolist() == [1, 0, 0, 0, 5, 90, 7, 2, 0, 1]


def test_rounded_centres_give_even_bins_and_uneven_edges_stay(saved):
    rounded = read_spectrum(saved(rows("{:.2f},{}", np.arange(60) * 0.0234, COUNTS)))
    assert np.diff(rounded.edges) == pytest.approx(0.0234, rel=1e-3)
    edges = np.geomspace(1, 100, 61)
    uneven = read_spectrum(saved(rows("{},{},{}", edges[:-1], edges[1:], COUNTS)))
    assert uneven.edges.tolist() == edges.tolist()


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("charge_nVs,counts", "nVs"),
        ("Charge [pC],Counts", "pC"),
        ("Area (\N{MICRO SIGN}V\N{MIDDLE DOT}s),n", "uVs"),
        ("area in n Vs,n", "nVs"),
        ("Q (mV-ns),n", "mVns"),
        ("charge,counts\npC,1/bin", "pC"),
        ("tube C,counts", None),
        ("Counts vs charge", None),
    ],
)
def test_the_unit_comes_from_the_heading(saved, header, unit):
    assert read_spectrum(saved(f"{header}\n{PLAIN}")).unit == unit


def test_the_unit_option_labels_or_converts_but_never_contradicts(saved):
    assert read_spectrum(saved(PLAIN), unit="p c").unit == "pC"
    labelled = saved("charge_nVs,counts\n" + PLAIN)
    assert read_spectrum(labelled, unit="pVs").edges == pytest.approx(EDGES * 1000, abs=1e-9)
    with pytest.raises(InputError, match="gives its unit as nVs, not pC"):
        read_spectrum(labelled, unit="pC")


@pytest.mark.parametrize(
    "content",
    [
        rows("{:.5f}", CHARGES[:500]),
        rows("{:.5f}", np.sort(CHARGES[:500])),
        rows("{:.5f}", CHARGES[:500]).replace(".", ","),
        rows("{:.5E}", CHARGES[:500]).replace(".", ","),
        "Run 12, 1500 V\n" + rows("{:.5f},", CHARGES[:500]),
        "n,charge,baseline\n" + rows("{},{:.5f},{:.3f}", range(500), CHARGES[:500], CHARGES[-500:]),
    ],
    ids=["plain", "sorted", "decimal commas", "and exponents", "title", "named column"],
)
def test_a_list_of_charges_reads_the_same_however_it_was_saved(saved, content):
    spectrum = read_spectrum(saved(content))
    assert spectrum.events == 500
    assert mean_of(spectrum) == pytest.approx(CHARGES[:500].mean(), rel=2e-3)


def with_line(number, replacement, text="charge,counts\n" + PLAIN):
    lines = text.split("\n")
    lines[number - 1 : number] = replacement
    return "\n".join(lines)


WAVE = np.sin(np.arange(300) / 20)
FAULTS = {
    "the file is empty": " \n",
    "found no rows of numbers": "charge,counts\n",
    "line 2: 'NaN' is not": with_line(2, ["NaN,0"]),
    "line 2: 'about -0.045' is not": with_line(2, ["about -0.045,0"]),
    "line 1: 'n/a' is not": with_line(1, ["n/a,0"], PLAIN),
    "line 9: '#DIV/0!' is not": with_line(9, ["#DIV/0!,4"]),
    "line 9: a number is missing": with_line(9, ["0.025,"]),
    "line 9: 3 numbers": with_line(9, ["0.025,1,234"]),
    "line 9: the count is negative": with_line(9, ["0.025,-4"]),
    "line 9: the count is not a whole number": with_line(9, ["0.025,1.234"]),
    "line 9: the bin is out of order": with_line(9, ["0.015,4"]),
    "line 30: the bin centres are unevenly spaced": with_line(30, []),
    "line 61: .*out of order": PLAIN + PLAIN,
    "line 9: '0.035' mixes": with_line(9, ["0.035;4"], EUROPEAN),
    "line 60 has no count": with_line(61, ["0.54"]),
    "line 1: the comma in '3,106' may mark": '"3,106"\n"3,164"\n"3,080"\n',
    "line 1: longer than": "1 " * 20_000,
    "line 7: the bin does not start": with_line(7, [], rows("{},{},{}", LEFT, RIGHT, COUNTS)),
    "are not counts: this is a single waveform": rows("{},{:.4f}", range(300), WAVE),
    "not the charges of separate events": rows("{:.4f}", WAVE),
    "values are evenly spaced": rows("{:.4f}", CENTRES),
    "every column is evenly spaced": rows("{:.3f},{:.3f}", LEFT, RIGHT),
    "add :COLUMN to the name, such as :2; it holds 2, 3": rows(
        "{:.4f},{},{}", CENTRES, COUNTS, COUNTS[::-1]
    ),
    "all 3 charges are 7": "7\n7\n7\n",
    "100,001 bins; the limit": rows("{},{}", range(100_001), np.arange(100_001) % 3),
    "hold 100 numbers, and the limit": rows("{} " * 100, *CHARGES[:200].reshape(100, 2)),
    "workbook": b"PK\x03\x04",
    "binary file": bytes(range(256)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_file_and_line(saved, message):
    with pytest.raises(InputError, match=rf"run\.dat: .*{message}"):
        read_spectrum(saved(FAULTS[message]))

import os
import time
from datetime import UTC, datetime

import pytest

from pmtbench.service.acquisition.equipment.temperature import read_temperature
from pmtbench.service.store.tables import Run
from tests.service.rig import simulated_rig

NOW = datetime(2027, 3, 1, 22, 5, tzinfo=UTC)
UNIX = f"{NOW.timestamp():.0f}"
LAYOUTS = {
    "one number": "21.5",
    "one a line": "20.9\n21.5\n",
    "decimal comma": "21,5\r\n",
    "with its unit": "21.5 °C\n",
    "csv": "time,humidity,temperature\n2027-03-01T22:00:00Z,41.0,21.5\n",
    "no last newline": "time,temp\n2027-03-01 22:00:00,21.4\n2027-03-01 22:01:00,21.5",
    "no header": "2027-03-01 22:00:00,21.5,41.0\n",
    "unix time": f"{UNIX} 21.5 41.0\n",
    "unix time, csv": f"{UNIX}.25,21.5\n",
    "row counter": "41,21.5,40\n",
    "german": "Datum;Uhrzeit;Feuchte [%];Temperatur [°C]\n01.03.2027;22:00:00;41,0;21,5\n",
    "french": "Temps;Température\n22:00:00;21,5\n",
    "spaces": "# time T(C) RH\n2027-03-01 22:00:00 21.5 41\n",
    "spaces, comma": "01.03.2027 22:00:00 21,5 41,0\n",
    "seconds as t": "t\tT\n60\t21.5\n",
    "seconds as t (s)": "t (s),T (K)\n60,294.65\n",
    "tabs, kelvin": "Time\tT [K]\n22:00\t294.65\n",
    "hobo": '"Plot Title: 1034"\n"#","Date Time, GMT+01:00","Temp, °F (LGR S/N: 1034)"\n'
    "7,03/01/27 11:00:00 PM,70.7\n",
    "el-usb": "Lab,Time,Celsius(°C),Humidity(%rh),dew point(°C),Serial Number\n"
    "1,01/03/2027 22:00:00,21.0,41.0,7.7,0123\n2,01/03/2027 22:01:00,21.5,41.0,7.7\n",
    "dew point first": "time,dew_temp,air_temp\n22:00,7.7,21.5\n",
    "key and value": "22:00:00 rh=41% temp=21.5C\n",
    "arduino": "Humidity: 41.00%  Temperature: 21.50°C 70.70°F\n",
    "json lines": '{"time": "2027-03-01T22:00:00+00:00", "rh": 41, "temperature_c": 21.5}\n',
    "json document": '{\n  "humidity": 41,\n  "temp_f": 70.7\n}',
    "1-wire": "58 01 4b 46 7f ff 08 10 f9 : crc=f9 YES\n58 01 4b 46 7f ff 08 10 f9 t=21500\n",
    "sysfs": "21500\n",
    "a missing value": "time,temp,rh\n22:00,21.5,41\n22:01,NaN,41\n22:02,,41\n",
    "a failed probe": "21.5\n-127.0\n85.0\n",
    "half a line": "2027-03-01 22:00:00,21.5\n2027-03-01 22:01:00,2",
    "years of it": "time,rh,temp\n" + "21:00,41,19.0\n" * 100_000 + "22:00,41,21.5\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_loggers_newest_value_is_read(tmp_path, layout):
    (tmp_path / "log").write_text(LAYOUTS[layout], encoding="utf-8")
    assert read_temperature(tmp_path / "log", NOW) == pytest.approx(21.5)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_windows_encodings_are_read(tmp_path, encoding):
    (tmp_path / "log").write_text("Time,RH,Room °F\r\n22:00,41,70.7\r\n", encoding=encoding)
    assert read_temperature(tmp_path / "log", NOW) == pytest.approx(21.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no plausible"),
        ("time,temp\n", "no plausible"),
        ("21.5\n" + "nan\n" * 3, "no plausible"),
        ("time,humidity\n22:00,41\n", "no plausible"),
        ("humidity=41\n", "no plausible"),
        ("22:00,,41\n", "no plausible"),
        ("2027-03-01T21:00:00Z,21.5\n", "newest value is of 2027-03-01T21:00"),
        ("2027-02-27 22:00:00,21.5\n", "newest value is of"),
        ("1700000000 21.5\n", "newest value is of"),
    ],
)
def test_a_doubtful_value_is_refused(tmp_path, text, cause):
    (tmp_path / "log").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_temperature(tmp_path / "log", NOW)


@pytest.mark.long
def test_runs_carry_the_temperature_while_the_logger_writes(tmp_path, caplog):
    log, plan = tmp_path / "room.csv", {"led_volts": [2.7], "led_events": 5000}
    options = {"temperature_file": log.name, "conditions": {"wavelength": "405 nm"}}
    with simulated_rig(tmp_path, plan, **options) as rig, rig.started():
        assert rig.scan().conditions == {"wavelength": "405 nm"}
        log.write_text("21.5\n")
        rig.scan()
        os.utime(log, (0, time.time() - 3600))
        assert rig.scan().state == "done"
        assert [run.temperature_c for run in rig.rows(Run)] == [None, None, 21.5, 21.5, None, None]
    assert "room.csv: the logger has not written" in caplog.text

import struct

import numpy as np
import pytest

from ltifdi import log_signals, read_log
from ltifdi.study.files import FileError
from ltifdi.study.logs import binary, messages

DFReader = pytest.importorskip("pymavlink.DFReader")
pytest.importorskip("pyulog")

FORMATS = {
    "FMT": (128, "BBnNZ", "Type,Length,Name,Format,Columns"),
    "FMTU": (129, "QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
    "BARO": (130, "QBfc", "TimeUS,Nr,Press,Temp"),
    "ARM": (131, "QB", "TimeUS,ArmState"),
    "MSG": (132, "QZ", "TimeUS,Message"),
}


def layout(name):
    return "<" + "".join(DFReader.FORMAT_TO_STRUCT[x][0] for x in FORMATS[name][1])


def flight():
    """Two barometers at 10 Hz, 30 microseconds apart, and armed from 1.05 s to 3.05 s."""
    records = [
        ("FMT", code, struct.calcsize(layout(name)) + 3, name, letters, fields)
        for name, (code, letters, fields) in FORMATS.items()
    ]
    records += [("FMTU", 0, 130, "s#PO", "F-00"), ("MSG", 0, "Ready, at last")]
    for k in range(50):
        records += [("BARO", 10**5 * k + 30 * i, i, 1000.0 + k * (1 + 2 * i), 21.5) for i in (0, 1)]
        if k in (10, 30):
            records.append(("ARM", 10**5 * k + 50_000, int(k == 10)))
    return records


def as_binary(records):
    def pack(name, *values):
        cells = [x.encode() if isinstance(x, str) else x for x in values]
        if name == "BARO":
            cells[-1] = round(100 * cells[-1])
        return bytes([0xA3, 0x95, FORMATS[name][0]]) + struct.pack(layout(name), *cells)

    return b"".join(pack(*record) for record in records)


def as_text(records):
    return "".join(", ".join(map(str, record)) + "\r\n" for record in records).encode()


@pytest.fixture
def in_process(monkeypatch):
    """Spare the start of a process for each reading."""
    monkeypatch.setattr(
        messages, "read_in_child", lambda _, file, given, kind: binary.archive(str(file), *given)
    )


@pytest.fixture(params=[as_binary, as_text])
def write(request, tmp_path, in_process):
    def write(records, change=lambda data: data):
        (tmp_path / "flight").write_bytes(change(request.param(records)))
        return tmp_path / "flight"

    return write


def test_instance_is_asked_for_and_chosen(write):
    path = write(flight())
    with pytest.raises(FileError, match=r"'BARO\[0\].Press', 'BARO\[1\].Press'") as error:
        read_log(path, "BARO.Press")
    assert error.value.option == "column"
    for log in read_log(path, "baro[1].press"), read_log(path, "BARO.Press", where={"Nr": 1}):
        assert (log.name, log.dt, log.notes) == ("BARO[1].Press", 0.1, ())
        assert log.values.tolist() == [1000 + 3 * k for k in range(50)]
    assert set(read_log(path, "BARO[0].Temp").values) == {21.5}


def test_difference_while_armed_states_its_alignment(write):
    path = write(flight())
    log = read_log(path, "BARO[1].Press", minus="BARO[0].Press", where={"ARM.ArmState": True})
    assert log.values.tolist() == [2 * k for k in range(11, 31)]
    assert "paired with the nearest of BARO[0].Press, at most 3e-05 s away" in log.notes[0]


def test_every_listed_signal_can_be_read(write):
    path = write(flight())
    listed = log_signals(path)
    assert listed.loc["BARO[1].Temp", ["samples", "dt"]].tolist() == [50, 0.1]
    for name, count in listed["samples"][listed["samples"] > 1].items():
        assert len(read_log(path, name).values) == count


def test_cut_off_file_gives_its_whole_records_and_a_note(write):
    path = write(flight(), lambda data: data[:-4])
    log = read_log(path, "BARO[1].Temp")
    assert log.values.tolist() == [21.5] * 49
    assert "cut" in log.notes[0]


@pytest.mark.parametrize("damage", [bytes(70), b"\xa3\x95\x07" * 20], ids=["zeros", "unknown"])
def test_reading_goes_on_after_damage(write, damage):
    for back in range(700, 720, 3):
        path = write(flight(), lambda x, n=back: x[:-n] + damage + x[len(damage) - n :])
        log = read_log(path, "BARO[0].Press")
        np.testing.assert_allclose(log.values, 1000 + 10 * log.time, rtol=1e-14)
        assert (log.time[-1], "amaged" in log.notes[0]) == (4.9, True)


def test_record_out_of_order_is_left_out_with_a_note(write):
    records = flight()
    records[11] = ("BARO", 10**9, 0, -1.0, 0)
    log = read_log(write(records), "BARO[0].Press")
    assert log.values.tolist() == [1000 + k for k in range(50) if k != 2]
    assert "out of order passed over: 1" in log.notes[0]
    with pytest.raises(FileError, match="goes back in 50 of 100"):
        read_log(write(flight() + flight()[7:]), "BARO[0].Press")


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (None, {}, "MESSAGE.field; log_signals lists them"),
        ("BARO[0].Pres", {}, "Did you mean 'Press'"),
        ("BARO[2].Press", {}, r"no 'BARO\[2\]'"),
        ("BARO[0].Press", {"dt": 0.2}, "0.1 s apart"),
        ("BARO[0].Press", {"decimal": ","}, "needs no decimal"),
        ("BARO[0].Press", {"where": {"ARM.ArmState": 2}}, "never 2"),
    ],
)
def test_bad_request_gets_a_message(write, column, options, message):
    with pytest.raises(FileError, match=message):
        read_log(write(flight()), column, **options)


def test_text_form_reads_as_in_pymavlink(tmp_path):
    (tmp_path / "f.log").write_bytes(as_text(flight()))
    with DFReader.DFReader_text(str(tmp_path / "f.log")) as reader:
        expected = [x.Press for x in iter(lambda: reader.recv_match(type="BARO"), None) if x.Nr]
    assert read_log(tmp_path / "f.log", "BARO[1].Press").values.tolist() == expected


def test_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(messages, "find_spec", lambda name: None)
    (tmp_path / "f.ulg").write_bytes(b"ULog\x01\x12\x35\x01")
    with pytest.raises(FileError, match=r'pyulog: pip install "ltifdi\[logs\]"'):
        read_log(tmp_path / "f.ulg", "a.b")


def test_damaged_file_prints_nothing(tmp_path, capfd):
    data = as_binary(flight())
    (tmp_path / "f.bin").write_bytes(data[:900] + bytes(50) + data[950:])
    assert "damaged" in read_log(tmp_path / "f.bin", "BARO[0].Press").notes[0]
    assert capfd.readouterr() == ("", "")


def test_real_ardupilot_log_agrees_with_its_published_extract(shared_data):
    folder = shared_data / "flight"
    log = read_log(folder / "copter_sensors.bin", "BARO.Press")
    assert (len(log.values), log.values.mean()) == (2383, pytest.approx(95124.7832, abs=5e-5))
    both = read_log(folder / "copter_sensors.bin", "BARO.Press", minus="BAR2.Press")
    extract = read_log(folder / "copter_dual_baro_10hz.csv")
    np.testing.assert_allclose(both.values, extract.values, atol=0.011)
    assert both.notes[0] == "The two signals have the same time stamps."


def test_real_px4_log_whole_and_cut_off(shared_data, tmp_path):
    path, signal = shared_data / "flight/px4_simulated.ulg", "sensor_combined.accelerometer_m_s2[2]"
    log = read_log(path, signal)
    assert (len(log.values), log.dt, log.notes) == (7783, 0.004, ())
    assert log.values.mean() == pytest.approx(-9.783036, abs=5e-7)
    (tmp_path / "cut.ulg").write_bytes(path.read_bytes()[:900_001])
    cut = read_log(tmp_path / "cut.ulg", signal)
    assert cut.values.tolist() == log.values[: len(cut.values)].tolist()
    assert "cut off" in cut.notes[0]

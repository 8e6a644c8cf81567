"""Tables as other programs write them, long ones, and damaged ones."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltifdi import log_signals, read_log
from ltifdi.study.files import FileError
from ltifdi.study.logs import rows, table

FILES = Path(__file__).parent / "files"
MEAN = pytest.approx(1.802405, rel=1e-12)
VALUES = np.random.default_rng(0).normal(size=600).round(4).tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, *column, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_log(tmp_path / "log.csv", *column, **options)

    return read


def lines(row, count=40):
    return "".join(row(k, VALUES[k]) + "\n" for k in range(count))


@pytest.mark.parametrize(
    ("file", "options", "name", "dt"),
    [
        ("simulink_sdi_metadata.csv", {}, "residual", 0.1),
        ("matlab_timetable_sec.csv", {}, "residual", 0.01),
        ("iso8601_basic.csv", {}, "current", 0.5),
        ("r_write_table.tsv", {}, "residual", 0.01),
        ("ulog2csv_timestamp_sample.csv", {"column": "baro_vpos"}, "baro_vpos", 0.1),
        ("mavlogdump_stray_lines.csv", {"column": "Alt"}, "Alt", 0.1),
        ("missionplanner_dataflash.log", {"column": "BARO.Alt"}, "BARO.Alt", 0.1),
        ("labview_two_segments.lvm", {}, "residual", 0.01),
        ("labview_no_x_column.lvm", {}, "residual", 0.01),
        ("labview_no_x_column.lvm", {"column": "residual", "dt": 0.01}, "residual", 0.01),
        ("excel_day_fraction.csv", {"time_unit": "d"}, "residual", 1),
        ("mavlogdump_two_instances.csv", {"column": "Alt", "where": {"I": 0}}, "Alt", 0.1),
    ],
)
def test_export_of_another_program_gives_its_forty_samples(file, options, name, dt):
    log = read_log(FILES / file, **options)
    assert (log.name, log.dt, len(log.values), log.values.mean()) == (name, dt, 40, MEAN)


@pytest.mark.parametrize(
    ("file", "options", "option", "message"),
    [
        ("excel_day_fraction.csv", {}, "time_unit", "may not be seconds"),
        ("mavlogdump_two_instances.csv", {"column": "Alt"}, "where", "such as I=0"),
        ("labview_no_x_column.lvm", {"dt": 0.02}, "dt", "Delta_X is 0.01 s, but dt is 0.02 s"),
    ],
)
def test_export_that_would_be_misread_gets_a_question(file, options, option, message):
    with pytest.raises(FileError, match=message) as error:
        read_log(FILES / file, **options)
    assert error.value.option == option


def test_stray_lines_are_reported():
    notes = read_log(FILES / "mavlogdump_stray_lines.csv", "Alt").notes
    assert notes == ("Rows of text passed over: 2. The first is line 22.",)


def test_telemetry_dump_gives_every_row_of_one_message(shared_data):
    path = shared_data / "failing" / "missionplanner_tlog.csv"
    log = read_log(path, 10, where={8: "mavlink_vfr_hud_t"})
    assert (len(log.values), log.values.mean()) == (600, pytest.approx(19.9659, abs=5e-5))
    with pytest.raises(FileError, match="such as 8=mavlink_vfr_hud_t"):
        read_log(path, 10)


KINDS = {
    "row labels in quotes": '"t","r"\n' + lines(lambda k, x: f'"run{k}",{k / 10},{x}'),
    "row labels and spaces": '"t" "r"\n' + lines(lambda k, x: f'"{k + 7}" {k / 10} {x}'),
    "units among spaces": "t [s] r [Pa] q\n" + lines(lambda k, x: f"{k / 10} {x} 7"),
    "data logger": "TOA5,CR1000\nTIMESTAMP,RECORD,r\nTS,RN,Pa\n,,Smp\n"
    + lines(lambda k, x: f"2024-03-05 14:05:{k / 10:04.1f},{k},{x}"),
    "a time for each signal": "time,q,time,r\n" + lines(lambda k, x: f"{k / 2},7,{k / 10},{x}"),
    "durations in two units": "Time,r\n"
    + lines(lambda k, x: f"{k * 100} ms,{x}" if k < 10 else f"{k / 10} sec,{x}"),
    "basic ISO with a comma": "time;r\n"
    + lines(lambda k, x: f"20240305T14050{k // 10},{k % 10};{x}"),
    "PX4 without a time of sampling": "timestamp,timestamp_sample,r\n"
    + lines(lambda k, x: f"{10**5 * k + 9},0,{x}"),
}


@pytest.mark.parametrize("text", KINDS.values(), ids=KINDS)
def test_other_files_of_those_kinds(read, text):
    log = read(text, "r")
    assert (log.values.tolist(), log.dt) == (VALUES[:40], 0.1)


def test_dash_is_a_unit_under_the_name_and_a_missing_value_further_down(read):
    log = read("r\n-\n1.5\n-\n2.5\n", dt=1)
    np.testing.assert_array_equal(log.values, [1.5, np.nan, 2.5])


def test_names_are_never_put_over_the_wrong_column(read):
    with pytest.raises(FileError, match="no column 'r'"):
        read("t air speed r q\n" + lines(lambda k, x: f"{k / 10} 50 {x} 7"), "r", dt=0.1)
    with pytest.raises(FileError, match="no column 'r'"):  # Here it is the last name that lacks.
        read("t_ms,r\n" + lines(lambda k, x: f"{k + 1},{x},7"), "r", dt=0.1)


def test_labview_segments_without_stamps_must_share_a_sample_time(read):
    text = (FILES / "labview_no_x_column.lvm").read_text()
    segment = text[text.index("Channels") :]
    log = read(text + segment)
    assert (len(log.values), log.values.mean()) == (80, MEAN)
    assert "2 segments" in " ".join(log.notes)
    with pytest.raises(FileError, match="one Delta_X"):
        read(text + segment.replace("0.010000", "0.020000"))


@pytest.mark.parametrize(("start", "step"), [(0, 0.1), (0, 60), (0.45, 0.97), (45356.4, 1)])
def test_days_are_not_taken_for_seconds(read, start, step):
    text = "Time,r\n" + lines(lambda k, x: f"{start + k * step / 86400!r},{x}")
    with pytest.raises(FileError, match="time_unit"):
        read(text)
    assert read(text, time_unit="d").dt == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize("rate", [2000, 2048, 44100, 48000])
def test_fast_sampling_is_not_taken_for_days(read, rate):
    log = read("Time,r\n" + lines(lambda k, x: f"{k / rate!r},{x}"))
    assert log.dt == pytest.approx(1 / rate, rel=1e-5)


def test_sensors_in_turn_are_not_mixed(read):
    def text(heading, lag, label):
        return heading + lines(lambda k, x: f"{k // 2 * 10**5 + k % 2 * lag},{label(k)},{x}", 80)

    with pytest.raises(FileError, match="such as which=left"):
        read(text("TimeUS,which,r\n", 12, lambda k: ("left", "right")[k % 2]), "r")
    with pytest.raises(FileError, match=r"bunches, 1\.2e-05 s apart"):
        read(text("TimeUS,q,r\n", 12, lambda k: k), "r")
    staggered = text("TimeUS,I,r\n", 50_000, lambda k: k % 2)
    assert "such as I=0" in read(staggered, "r").notes[0]
    assert (
        read(staggered, "r", where={"I": 1}, time=False, dt=0.1).values.tolist() == VALUES[1:80:2]
    )
    assert read(text("TimeUS,toggle,r\n", 50_000, lambda k: k % 2), "r").notes == ()


def test_difference_of_two_columns_at_their_own_rates(read):
    text = "t,a,b\n" + lines(lambda k, x: f"{k / 10},{x},{k if k % 4 == 1 else ''}")
    log = read(text, "a", minus="b")
    assert (log.name, log.dt) == ("a - b", 0.4)
    assert log.values.tolist() == [VALUES[k] - k for k in range(1, 40, 4)]
    assert "Each sample of b is paired with the nearest of a, at most 0 s" in " ".join(log.notes)


def test_columns_are_listed():
    listed = log_signals(FILES / "r_write_table.tsv")
    assert listed.loc["residual"].tolist() == [4, "2.0006"]


@pytest.mark.parametrize("ending", ["4.", "4.0,", "4.0,1013", "4.0,101325.25e-0"])
def test_row_that_is_cut_off_is_never_a_sample(read, ending):
    log = read("t,p\n" + lines(lambda k, x: f"{k / 10},{101325 + x:.2f}") + ending)
    assert np.isfinite(log.values).sum() == 40
    assert re.match("Line 42 is cut off|Missing values: 1", log.notes[0])


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda text: text.replace("\n0.5,", "\n"), "too few cells, read from the left: 1"),
        (lambda text: text + "Mean,0.1,7\n", "Rows of text passed over: 1. The first is line 42"),
        (lambda text: "0.0,1.5,7\n" + text, "above the column names passed over: 1"),
        (lambda text: text.replace("\n0.5,", "\n,,\n0.5,"), "Blank rows passed over: 1"),
    ],
)
def test_rows_that_may_matter_are_reported(read, change, note):
    text = "t,r,q\n" + lines(lambda k, x: f"{k / 10},{x},7")
    assert note in read(change(text), "r", time=False, dt=0.1).notes[0]


def test_long_log_keeps_every_digit_and_its_line_numbers(read, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 20_000)
    values = np.random.default_rng(1).normal(size=5000) * np.geomspace(1e-9, 1e9, 5000)
    body = [f'{k / 100},{x!r},"a, b"' for k, x in enumerate(values.tolist())]
    assert read("\n".join(["t,r,note", *body, ""])).values.tolist() == values.tolist()
    body[4000] = "40.0,1,5,c"
    with pytest.raises(FileError, match="Line 8002 has 4 cells"):
        read("\n\n".join(["t,r,note", *body]).replace("\n\n", "\n", 1))


DAMAGE = st.sampled_from([*'\n\n,; \t"#\0-.e', "NaN", "True", "\n#", "\nt,r,q\n", '"a\nb"', ""])


@settings(max_examples=120)
@given(
    st.sampled_from([",", ";", " ", "\t"]),
    st.lists(st.tuples(st.integers(20, 1200), st.integers(0, 5), DAMAGE), max_size=3),
    st.sampled_from([{}, {"time": False, "dt": 0.1}, {"where": {"q": 7}}]),
)
def test_pandas_reads_as_the_line_reader_does(tmp_path_factory, separator, edits, options):
    text = "t,r,q\n" + lines(lambda k, x: f"{k / 10},{x},7", 100)
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    path = tmp_path_factory.getbasetemp() / "routes.csv"
    path.write_text(text.replace(",", separator))
    outcomes = []
    for shortest in (400, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(rows, "_SHORTEST_STRETCH", shortest)
            try:
                log = read_log(path, 2, **options)
                outcomes.append((str(log.values.tolist()), log.time.tolist(), log.notes))
            except FileError as error:
                outcomes.append(re.match(r".*?: (Line \d+|)", str(error))[1])
    assert outcomes[0] == outcomes[1]

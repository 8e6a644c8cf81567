import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltifdi import read_log
from ltifdi.study.files import FileError
from ltifdi.study.logs import rows

VALUES = [1.25, -0.5, 1234.5, 2.0]
CLEAN = "time_s,residual\n0.0,1.25\n0.5,-0.5\n1.0,1234.5\n1.5,2\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, *column, saved_as="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(saved_as))
        return read_log(tmp_path / "log.csv", *column, **options)

    return read


def stamped(heading, stamps):
    rows = (f"{stamp};{value}" for stamp, value in zip(stamps.split("|"), VALUES, strict=True))
    return "\n".join([f"{heading};r", *rows])


def assert_is_the_clean_log(log):
    assert (log.values.tolist(), log.dt, log.notes) == (VALUES, 0.5, ())
    np.testing.assert_allclose(log.time - log.time[0], [0, 0.5, 1, 1.5], atol=1e-6)


SAME_AS_CLEAN = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "    "),
    "decimal comma": EUROPEAN,
    "decimal comma and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal comma": 'time_s,r\n"0,0","1,25"\n"0,5","-0,5"\n1,"1234,5"\n"1,5",2\n',
    "grouped by points": EUROPEAN.replace("1234", "1.234"),
    "grouped by commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "grouped by spaces": EUROPEAN.replace("1234", "1\N{NARROW NO-BREAK SPACE}234"),
    "minus sign and Fortran": CLEAN.replace("-0.5", "\N{MINUS SIGN}5D-1"),
    "upper case": CLEAN.upper(),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "titles": "Flight 12; leg 2, again\nRate,2\nPilot,Ann\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\r\n\r\n,\r\n"),
    "separator line": "sep=;\n" + EUROPEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row of units": CLEAN.replace("time_s,residual", "Time,Residual\ns,m/s"),
    "comments": "# made by hand\n" + CLEAN.replace("1.0,", "# turn, 2\n1.0,"),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "repeated heading": CLEAN.replace("1.0,", "time_s,residual\n1.0,"),
    "pandas index": ",t,residual\n0,0.0,1.25\n1,0.5,-0.5\n2,1.0,1234.5\n3,1.5,2\n",
    "remarks": 't,r,note\n0.0,1.25,"a\nb"\n0.5,-0.5\n1.0,1234.5,a;b\n1.5,2,\nEnd of log',
    "microseconds": stamped("TimeUS", "0|500000|1000000|1500000"),
    "Unix milliseconds": stamped(
        "timestamp", "|".join(str(17 * 10**11 + 500 * k) for k in range(4))
    ),
    "clock at midnight": stamped("when", "23:59:59,0|23:59:59,5|00:00:00,0|00:00:00,5"),
    "twelve hours": stamped("when", "11:59:59 AM|11:59:59.5 AM|12:00:00 PM|12:00:00.5 PM"),
    "minutes and seconds": stamped("when", "59:59.0|59:59.5|00:00.0|00:00.5"),
    "change of zone": stamped(
        "when",
        "2024-03-31T01:59:59+01:00|2024-03-31T00:59:59.5Z|"
        "2024-03-31T03:00:00+02:00|2024-03-30T20:00:00.5-0500",
    ),
    "date beside clock": stamped(
        "Datum;Zeit",
        "31.01.2024;23:59:59|31.01.2024;23:59:59.5|01.02.2024;00:00:00|01.02.2024;00:00:00.5",
    ),
    "month names": stamped(
        "when",
        "31-Jan-2024 23:59:59|31-Jan-2024 23:59:59.5|01-Feb-2024 00:00:00|01-Feb-2024 00:00:00.5",
    ),
    "one ambiguous date": stamped("t", "|".join(f"1/2/24 9:00:0{k / 2}" for k in range(4))),
}


@pytest.mark.parametrize("text", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_file_as_people_save_it_reads_as_the_clean_one(read, text):
    assert_is_the_clean_log(read(text))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((code, "Écart °") for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        ("cp1251", "невязка"),
        ("gbk", "残差"),
        ("cp932", "残差"),
    ],
)
def test_column_is_found_in_any_usual_encoding_and_case(read, encoding, name):
    log = read(CLEAN.replace("residual", name), name.upper(), saved_as=encoding)
    assert_is_the_clean_log(log)
    assert log.name == name


MIDNIGHT = "1/2/2024 23:59:59|1/2/2024 23:59:59.5|2/2/2024 00:00:00|2/2/2024 00:00:00.5"


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (stamped("time", "0|500|1000|1500"), {"time_unit": "ms"}),
        (stamped("time", MIDNIGHT), {"date_order": "dmy"}),
        (stamped("x", "0|0.5|1|1.5"), {"time": "x"}),
        (stamped("time;gps time", "0;7|0.5;7|1;8|1.5;8"), {"time": "time", "column": "r"}),
        (stamped("t;q", "0;7|0.5;7|1;8|1.5;8"), {"column": "r"}),
        (stamped("t;r", "0;7|0.5;7|1;8|1.5;8"), {"column": 3}),
        (stamped("t [s]", "0|0|1|1"), {"time": False, "dt": 0.5, "column": "r"}),
        ("0.0,1.25\n0.5,-0.5\n1.0,1234.5\n1.5,2", {"time": 1}),
        ("r\n1,25\n-0,5\n1234,5\n2", {"time": False, "dt": 0.5}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, answer):
    with pytest.raises(FileError) as error:
        read(text)
    assert error.value.option == next(iter(answer))
    assert error.value.option in str(error.value)
    assert_is_the_clean_log(read(text, **answer))


def test_three_digits_after_a_mark_are_not_guessed(read):
    text = "t_ms;r\n0;1.234\n10;2.500\n"
    with pytest.raises(FileError, match=r"Line 2, column 'r': '1\.234' could have decimals"):
        read(text)
    assert read(text, decimal=".").values.tolist() == [1.234, 2.5]
    assert read(text, decimal=",").values.tolist() == [1234, 2500]


def test_one_number_or_two_is_not_guessed(read):
    with pytest.raises(FileError, match="one number or two"):
        read("1,5\n2,5\n3,5\n", dt=1)
    assert read("1,5\n2,5\n3,5\n", dt=1, decimal=",").values.tolist() == [1.5, 2.5, 3.5]


def test_gaps_and_missing_values_are_reported_and_left_open(read):
    log = read("t,r\n0.0,1\n0.1,\n0.2,#N/A\n0.3,4\n0.9,5\n,7\n1.0,6\n")
    np.testing.assert_array_equal(log.values, [1, np.nan, np.nan, 4, 5, 6])
    assert (log.gaps, log.missing) == (((0.3, 0.9),), 2)
    assert "line 7" in log.notes[0]


def test_signal_slower_than_the_rows_gets_its_own_sample_time(read):
    log = read("t,r,gyro\n" + "".join(f"{k / 10},{'' if k % 5 else k},7\n" for k in range(20)), "r")
    assert (log.values.tolist(), log.dt) == ([0, 5, 10, 15], 0.5)
    assert "slower than the rows" in log.notes[0]


def test_rows_that_a_condition_leaves_out_become_a_gap(read):
    text = "t,r,Air\n0.0,1,FALSE\n0.1,2,TRUE\n0.2,3,1.0\n0.3,4,0\n0.4,5,1\n0.5,6,1\n"
    log = read(text, where={"air": True}, stop=0.45)
    assert (log.values.tolist(), log.gaps) == ([2, 3, 5], ((0.2, 0.4),))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("1.25", "about 1"), {}, "Line 2, column 'residual': 'about 1' is not a"),
        (CLEAN.replace("-0.5", "1_0"), {}, "Line 3.*is not a number"),
        (CLEAN.replace("-0.5", "-0,5"), {}, "Line 3 has 3 cells"),
        (EUROPEAN.replace("-0,5", "-0.5"), {}, "Line 3.*decimal mark"),
        (CLEAN.replace("1.0,", "0.2,"), {}, "Line 4.*earlier"),
        ('t,r,n\n0.0,1,a\n0.1,2,a\n0.2,3,"b\n0.3,4,c\n0.4,5,c\n', {}, "Line 4.*quotation"),
        (CLEAN, {"column": "residal"}, "Did you mean 'residual'"),
        ("t r speed\n0.0 1 50\n0.1   51\n0.2 3 52\n0.3 4 53\n", {"column": "r"}, "Line 3 lacks a"),
        (CLEAN.replace("time_s", "time [10 ms]"), {}, "multiples of a unit"),
        (CLEAN.replace("time_s", "time (1/100 s)"), {}, "multiples of a unit"),
        (CLEAN, {"dt": 0.1}, "0.5 s apart"),
        (CLEAN, {"start": 9}, "0 were selected"),
        (CLEAN, {"where": {"residual": 9}, "column": 2}, "never 9"),
        (CLEAN, {"encoding": "klingon"}, "klingon"),
        ("time,residual\n", {}, "No table of numbers"),
        ("PK\x03\x04", {}, "workbook"),
    ],
)
def test_bad_log_gets_a_message_with_the_cause(read, text, options, message):
    with pytest.raises(FileError, match=message):
        read(text, **options)


def test_aligned_rows_may_lack_a_remark_and_the_last_may_be_cut_off(read):
    log = read("time_s r speed note\n0 1 50 start\n1 2 51\n2 3 52\n3 4 53\n4 5", "r")
    assert log.values.tolist() == [1, 2, 3, 4]
    assert log.notes == ("Line 6 is cut off, and was left out.",)


def test_start_and_stop_keep_the_samples_at_those_times(read):
    assert read("r\n1\n2\n3\n4\n5\n", dt=0.1, start=0.1, stop=0.3).values.tolist() == [2, 3, 4]


def test_log_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(rows, "MOST_ROWS", 3)
    with pytest.raises(FileError, match="over 3 rows"):
        read(CLEAN)


def test_copter_log_has_one_long_gap_and_none_in_the_air(shared_data):
    path = shared_data / "flight" / "copter_dual_baro_10hz.csv"
    assert "lasts 2.1 s" in read_log(path).notes[0]
    airborne = read_log(path, where={"airborne": 1})
    assert (airborne.name, len(airborne.values), airborne.gaps) == ("residual_pa", 1497, ())


EDIT = st.tuples(st.floats(0, 1), st.integers(0, 6), st.text('019.,;:-e"\n\t #\0T/é', max_size=4))


@settings(max_examples=300)
@given(st.sampled_from(list(SAME_AS_CLEAN.values())), st.lists(EDIT, min_size=1, max_size=4))
def test_damaged_log_gives_an_answer_or_a_message(tmp_path_factory, text, edits):
    for place, removed, inserted in edits:
        at = int(place * len(text))
        text = text[:at] + inserted + text[at + removed :]
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(text.encode())
    try:
        log = read_log(path)
    except FileError:
        return
    assert log.dt > 0
    assert (np.diff(log.time) > 0).all()

import math

import pytest

from relia_jax.io.field_records import read_field_records
from relia_jax.io.sn_tables import read_sn


@pytest.fixture
def file(tmp_path):
    def write(text):
        path = tmp_path / "table.csv"
        path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("stress,cycles,status|300,52000,Failed|200,10000000,Run-out", {}),
        ("id,N,Sa [MPa],note|1,52000,300,|2,1e7,200,RO", {}),
        ("Stress (MPa),Thousands of Cycles,Censoring|300,52,F|200,10000,S", {}),
        ("kilocycles,event,stress,lstress|52,Failure,300,5.7|10000,Right,200,5.3", {}),
        ("amplitude;life (10\u2076 cycles);runout|300;0,052;no|200;10;yes", {"cycle_unit": None}),
        ("amplitude,mean stress,cycles x1000,failed|300,50,52,1|200,50,10000,0", {}),
        ("stress,cycles (1e3),Run out?|300,52,|200,10000,x", {}),
        ("stress,cycles,censored|300,52000,FALSE|200,1e7,TRUE", {}),
        ("stress,cycles,status (1=failed)|300,52000,1|200,1e7,0", {}),
        ("stress range,reversals,result|600,104000,broken|400,2e7,no failure", {}),
        ("stress,cycles|300,52000|200,>10000000", {}),
        ("stress,cycles|300,52000|200,1e7", {"runout_at": 1e7}),
        ("52000,300,fracture|10000000,200,survived", {}),
        ("stress,cycles,status|300,52000,2|200,1e7,7", {"runout": 3, "runout_marks": ["7"]}),
        ("stress,cycles,status|300,52000,1|200,1e7,0", {"runout_marks": ["0"]}),
        ("stress,cycles,status|300,0.052,Bruch|200,10,Durchl\u00e4ufer", {"cycle_unit": 1e6}),
    ],
)
def test_the_same_tests_however_they_are_written(file, text, options):
    tests = read_sn(file(text), **options)
    assert tests.amplitude.tolist() == [300, 200]
    assert tests.cycles == pytest.approx([52e3, 1e7])
    assert tests.runout.tolist() == [False, True]
    assert "2 tests with 1 run-out(s)" in " ".join(tests.notes)


def test_counts_repeat_a_row(file):
    tests = read_sn(file("stress,cycles,status,count|300,52000,failed,1|200,1e7,runout,3"))
    assert tests.runout.tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stress,cycles|300,52000|200,1e7|200,1e7", "--runout-at 10000000"),
        ("stress,cycles,status|300,52000,1|200,1e7,0", "runout-mark"),
        ("stress,cycles,status|300,52000,failed|200,1e7,grip", "row 3.*'grip'"),
        ("stress,cycles,status|300,52000,failed|250,9e5,|200,1e7,runout", "row 3"),
        ("stress,cycles|300,52.4|200,861.2", "cycle-unit"),
        ("stress,life (h)|300,52|200,861", "cycle-unit"),
        ("stress,log cycles|300,4.7|200,6.1", "logarithm"),
        ("stress,cycles|300,52000|200,-4", "row 3.*must be positive"),
        ("stress a,stress b,cycles|300,1,52000|200,2,91000", "Set amplitude"),
    ],
)
def test_what_cannot_be_told_is_asked(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_sn(file(text))


def test_field_records(file):
    text = "serial,Laps,after,Status,duty,qty|a,12,,failed,1,1|b,40,30,Failed,2,1|c,130,,ok,1,2"
    records = read_field_records(file(text), ["laps", "duty"], age="laps")
    assert records.entries == (
        (12, 12, 1, {"duty": 1}),
        (30, 40, 1, {"duty": 2}),
        (130, math.inf, 2, {"duty": 1}),
    )
    assert "Not used: 'serial'." in records.notes
    renamed = read_field_records(
        file("km,failed|12,1|130,0"), ["laps"], age="laps", age_column="km"
    )
    assert renamed.entries == ((12, 12, 1, {}), (130, math.inf, 1, {}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("laps,duty,status|12,1,failed", "measures age"),
        ("laps,serial|12,a|14,b", "survivors matter"),
        ("laps,status|0,failed|3,failed", "row 2.*positive"),
        ("laps,after,status|12,15,failed|20,3,failed", "between 0 and the age"),
        ("laps,status,count|12,failed,1.5|4,failed,1", "must be whole"),
        ("laps,status|2024-03-01,failed|2024-05-01,failed", "dates"),
    ],
)
def test_bad_field_records_name_their_cause(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_field_records(file(text), ["laps", "duty"])


@pytest.mark.parametrize("unit", ["thousands", "x1000", "10^3", "10\u00b3", "k"])
def test_ages_in_thousands_are_not_taken_for_single_units(file, unit):
    path = file(f"laps ({unit}),status|12,failed|130,ok")
    with pytest.raises(ValueError, match="units of 1,000"):
        read_field_records(path, ["laps"])
    assert read_field_records(path, ["laps"], age="laps", age_column=1).entries[0][0] == 12


def test_a_duty_is_not_taken_for_the_age(file):
    with pytest.raises(ValueError, match="which input of the model measures age"):
        read_field_records(file("Run time,duty,status|12,1,failed|130,2,ok"), ["laps", "duty"])
    path = file("Year,distance (kilometres),status|2020,12,failed|2021,130,ok")
    assert read_field_records(path, ["distance", "duty"]).name == "distance"

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evlab.errors import InputError
from evlab.readers.profiles import ProfileOptions, read_profile

MW = np.array([500.0 + 10 * hour for hour in range(24)])
SHARES = MW / MW.max()
HOUR, QUARTER = timedelta(hours=1), timedelta(minutes=15)
DAYS = [datetime(2020, 7, day) for day in (14, 15, 16)]


@pytest.fixture
def read(tmp_path):
    def read(text, capacity_mw=None, **options):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        return read_profile(tmp_path / "p.csv", ProfileOptions(**options), capacity_mw)[0]

    return read


def export(header, label, step=HOUR, days=DAYS):
    """Three days, of which only the middle one has the shape MW."""
    times = [day + n * step for day in days for n in range(timedelta(1) // step)]
    return "\n".join([header, *(f"{label(t)},{MW[t.hour] if t.date() == days[1].date() else 999}" for t in times)])


def one_day(values, header="hour,load"):
    return "\n".join([header, *(f"{hour},{value}" for hour, value in enumerate(values))])


def wide(header):
    rows = [f"{day:%d/%m/%Y}," + ",".join(map(str, MW if day.day == 15 else MW[::-1])) for day in DAYS]
    return "\n".join(["Date," + ",".join(header), *rows])


def tall(corner, form, label=str):
    header = ",".join([corner, *(day.strftime(form) for day in DAYS)])
    return "\n".join([header, *(f"{label(hour)},999,{mw},888" for hour, mw in enumerate(MW))])


def headed(header, heading, row, total=""):
    lines = [header]
    for day, values in zip(DAYS, (MW[::-1], MW, MW[::-1]), strict=True):
        lines += [heading.format(day), *(row.format(day, hour, mw) for hour, mw in enumerate(values)), total]
    return "\n".join(lines)


def local(time):
    return time.replace(tzinfo=ZoneInfo("Europe/Zurich"))


EXPORTS = {
    "stamps": export("time,load", str),
    "quarter hours": export("time,load", str, QUARTER),
    "offsets": export("time,load", local),
    "utc and local": export(
        "utc_timestamp,cet_cest_timestamp,load", lambda t: f"{local(t).astimezone(UTC)},{local(t)}"
    ),
    "ranges": export("Time (CET/CEST),Load [MW]", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "ranges of the clock": export("Date,Time,MW", lambda t: f"{t:%d.%m.%Y,%H:%M}-{t + QUARTER:%H:%M}", QUARTER),
    "ranges of hours": export("Date,Hours,MW", lambda t: f"{t:%d-%m-%Y,%H} - {t + HOUR:%H}"),
    "start and end": export("Datum,Anfang,Ende,Last", lambda t: f"{t:%d.%m.%Y,%H:%M},{t + QUARTER:%H:%M}", QUARTER),
    "two stamps": export("Interval start,Interval end,MW", lambda t: f"{t},{t + HOUR}"),
    "periods from 1": export("Year,Month,Day,Period,1", lambda t: f"2020,7,{t.day},{t.hour + 1}"),
    "five minutes": export(
        "Year,Month,Day,Period,1", lambda t: f"2020,7,{t.day},{t.hour * 12 + t.minute // 5 + 1}", HOUR / 12
    ),
    "hours and minutes": export("Year,Month,Day,Hour,Minute,MW", lambda t: f"{t:%Y,%m,%d,%H,%M}", QUARTER),
    "half hours": export(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", lambda t: f"{t:%d-%b-%Y},{t.hour * 2 + t.minute // 30 + 1}", HOUR / 2
    ),
    "hour ending 24:00": export("Hour Ending,MW", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00"),
    "hour ending at midnight": export("Hour Ending,MW", lambda t: t + HOUR),
    "hour ending, split": export("Date,Hour Ending,MW", lambda t: f"{t + HOUR:%Y-%m-%d,%H:%M}"),
    "hour ending, date kept": export("Date,Hour Ending,MW", lambda t: f"{t:%Y-%m-%d},{t + HOUR:%H:%M}"),
    "ending with no name": export("SETTLEMENTDATE,TOTALDEMAND", lambda t: t + HOUR / 2, HOUR / 2),
    "HE labels": export("Date,HE,MW", lambda t: f"{t:%Y%m%d},HE{t.hour + 1:02}"),
    "hhmm": export("Date,Time,MW", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}00"),
    "twelve-hour clock": export("Date,Time,MW", lambda t: f"{t:%Y-%m-%d,%I %p}"),
    "date written once": export("Date,Hour,MW", lambda t: f"{'' if t.hour else t.date()},{t.hour}"),
    "no times, after a short day": export("Date,MW", lambda t: t.date()).replace("2020-07-14,999\n", "", 1),
    "title, units and total": export("Daily report\n\nTime,Demand\n,GW", str) + "\nTotal,62712",
    "a column for each hour": wide(map(str, range(1, 25))),
    "HE columns": wide(f"HE{hour}" for hour in range(1, 25)),
    "clock columns": wide(f"{hour:02}:00" for hour in range(24)),
    "a column for each day": tall("Hour", "%Y-%m-%d"),
    "days under a blank corner": tall("", "%d/%m/%Y", "{:02}:00".format),
    "days by name": tall("Hour ending", "%a %d %b %Y", lambda hour: hour + 1),
    "days with a unit": tall("Time", "%d.%m.%Y (MW)", "{}:00".format),
    "headings beside dates": headed("Day,Hour,MW", '"{:%B %d, %Y}",,', "{:%Y-%m-%d},{},{}"),
    "days as eight digits": tall("Hour", "%Y%m%d"),
    "headings and no header": headed("", "{:%Y-%m-%d}", "{1},{2}"),
    "headings in one column": headed("MW", "{:%Y-%m-%d}", "{2}"),
    "one dated column under a title": one_day(MW, "Report\nHour,2020-07-15"),
    "headings alone": headed("Hour,MW", "{:%Y-%m-%d}", "{1},{2}"),
    "headings over blanks": headed("Day,Hour,MW", "{:%d.%m.%Y},,", ",{1},{2}"),
    "headings with no quotes": headed("Hour,MW", "{:%A, %B %d, %Y}", "{1},{2}"),
    "headings above each header": headed("Report", "\nDate: {:%m/%d/%Y}\nHour,MW", "{1},{2}", "Total,9999"),
    "json": json.dumps({"data": [{"period": f"2020-07-15T{h:02}", "value": MW[h]} for h in reversed(range(24))]}),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_a_day_from_a_long_export(read, kind):
    assert read(EXPORTS[kind], day="2020-07-15") == pytest.approx(SHARES)


@pytest.mark.parametrize(
    "text",
    [
        one_day(SHARES),
        one_day(SHARES, ",load"),
        one_day(SHARES * 100, "hour,load (%)"),
        one_day(f"{share * 100}%" for share in SHARES),
        "\n".join(map(str, SHARES)),
        "load\n" + "\n".join(map(str, SHARES)).replace(".", ","),
        "\n".join(f"{hour + 1};{mw}" for hour, mw in enumerate(MW)),
        "\n".join(["time,MW", *(f"01/02/2024 {hour}:00,{mw}" for hour, mw in enumerate(MW))]),
        "\n".join(["time,MW", *(f"{(hour + 1) % 24:02}:00,{mw}" for hour, mw in enumerate(MW))]),
        json.dumps(SHARES.tolist()),
        json.dumps({"load": SHARES.tolist()}),
        one_day(MW * 80),  # the size of Excel's dates
        ",".join(map(str, range(24))) + "\n" + ",".join(map(str, SHARES)),
    ],
    ids=range(13),
)
def test_one_day(read, text):
    assert read(text) == pytest.approx(SHARES)


def test_a_workbook(tmp_path):
    pd.DataFrame({"Time": pd.date_range("2020-07-15", periods=24, freq="h"), "MW": MW}).to_excel(tmp_path / "p.xlsx")
    assert read_profile(tmp_path / "p.xlsx")[0] == pytest.approx(SHARES)


def test_finer_steps_are_averaged_and_energies_summed(read):
    text = "\n".join(["time,value", *(f"{n // 4}:{n % 4 * 15:02},{n % 4 + 1}" for n in range(96))])
    assert read(text, unit="mw", rating_mw=10) == pytest.approx([0.25] * 24)
    assert read(text, unit="MWh", rating_mw=20) == pytest.approx([0.5] * 24)


def test_one_series_among_several(read):
    text = export("Zone,Time,MW", lambda t: f"West,{t}") + "\n" + export("", lambda t: f"East,{t}", days=DAYS[::-1])
    with pytest.raises(InputError, match="where"):
        read(text, day="2020-07-15")
    assert read(text, day="2020-07-15", where="zone=west") == pytest.approx(SHARES)


def test_utc_needs_the_sites_zone(read):
    text = export("time,load", lambda t: local(t).astimezone(UTC))
    with pytest.raises(InputError, match="timezone"):
        read(text, day="2020-07-15")
    assert read(text, day="2020-07-15", timezone="Europe/Zurich") == pytest.approx(SHARES)


def test_hour_ending_can_be_set(read):
    text = export("time,load", lambda t: t + HOUR).replace("2020-07-14 01:00:00,999\n", "")
    assert read(text, day="2020-07-15", hour_ending=True) == pytest.approx(SHARES)


def test_wind(read):
    assert read(one_day(MW), capacity_mw=1000) == pytest.approx(MW / 1000)
    assert read(one_day(MW), capacity_mw=100, rating_mw=800) == pytest.approx(MW / 800)
    assert read(one_day(MW * 1000, "hour,kW"), capacity_mw=1000) == pytest.approx(MW / 1000)
    with pytest.raises(InputError, match=r'line 13: "610.0".*capacity of 600 MW.*rating_mw'):
        read(one_day(MW), capacity_mw=600)
    with pytest.raises(InputError, match=r"line 25: .*more than the farm's capacity"):
        read(one_day([0.5] * 23 + [1.2]), capacity_mw=600)
    with pytest.raises(InputError, match='unit = "mw" or "percent"'):
        read(one_day(MW / 10), capacity_mw=600)


@pytest.mark.parametrize("day", ["2019-03-31", "2019-10-27"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
def test_a_clock_change_is_refused_and_the_next_day_is_not(read, day, form):
    times = pd.date_range(day, periods=60, freq="h", tz="Europe/Zurich")
    text = "\n".join(["time,MW", *(f"{time:{form}},{MW[time.hour]}" for time in times)])
    with pytest.raises(InputError, match=f"clocks change on {day}"):
        read(text, day=day)
    assert read(text, day=times[30].date()) == pytest.approx(SHARES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (one_day(SHARES[:23]), {}, "no value for hour 23.*23 of its 24"),
        (one_day([*SHARES, 0.5]), {}, 'line 26: "24" .* not a time within the day'),
        ("load\n" + "0.5\n" * 23, {}, "23 values"),
        (one_day(["NaN", *SHARES[1:]]), {}, 'line 2: "NaN" .* not a number'),
        (one_day(["high", *SHARES[1:]]), {}, 'line 2: "high" .* not a number'),
        (one_day([*SHARES[1:], ""]), {}, "line 25: .* not a number"),
        (one_day([0.5, -0.1, *SHARES[2:]]), {}, "line 3: .* negative"),
        (one_day([67, *SHARES[1:]]), {}, 'line 2: "67" .* more than 2 times'),
        (one_day([0] * 24), {}, "0 all day"),
        (one_day(SHARES) + "\n5,0.5", {}, "line 26: hour 5 is already on line 7"),
        (one_day(SHARES), {"column": "laod"}, 'column = "load"'),
        (one_day(SHARES), {"day": "2020-07-15"}, "no dates"),
        (one_day(["0.5,0.6"] * 24, "hour,a,b"), {}, 'any of "a", "b"'),
        (EXPORTS["stamps"], {}, "runs from 2020-07-14 to 2020-07-16.*set day"),
        (EXPORTS["stamps"], {"day": "2021-07-15"}, "no rows for 2021-07-15"),
        (EXPORTS["quarter hours"].replace("15 03:15", "17 03:15"), {"day": "2020-07-15"}, "no value for 03:15"),
        (
            EXPORTS["ranges"].replace("14.07", "04.07").replace("15.07", "05.07").replace("16.07", "06.07"),
            {},
            "date_order",
        ),
    ],
    ids=range(17),
)
def test_faults_name_their_place(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


SECOND = timedelta(seconds=1)
TAGGED = export(
    '"C","Load report"\n"H","Date","Hour Ending","Load"\n"H","Date","HE","MWh"',
    lambda t: f"D,{t:%m/%d/%Y},{t.hour + 1}",
)
PUBLISHED = {
    "tagged rows": TAGGED + '\n"T","72 lines"',
    "ends, cut short": export("SETTLEMENTDATE,MW", lambda t: t + QUARTER, QUARTER).rsplit("\n", 9)[0],
    "a second early": export("Hour_End,MW", lambda t: t + HOUR - SECOND * (t.hour % 2)),
    "seconds late": export("time,MW", lambda t: t + SECOND * (1 + t.hour), QUARTER),
    "middles": export("Year,Month,Day,Hour,Minute,MW", lambda t: f"{t:%Y,%m,%d,%H},30"),
    "a row between steps": export("time,MW", str, QUARTER) + "\n2020-07-15 07:15:20,9999",
    "every other row blank": export("time,MW", lambda t: f"{t + QUARTER},\n{t}", 2 * QUARTER),
}


@pytest.mark.parametrize("kind", PUBLISHED)
def test_habits_of_publishers(read, kind):
    assert read(PUBLISHED[kind], day="2020-07-15") == pytest.approx(SHARES)


def test_a_closing_midnight_is_left_out(read):
    text = export("time,MW", lambda t: f"{t:%H:%M}", QUARTER, DAYS[:2]).split("\n")
    assert read("\n".join([text[0], *text[97:], "00:00,9999"])) == pytest.approx(SHARES)


def test_one_blank_among_fine_steps_is_still_an_error(read):
    text = export("time,MW", str, QUARTER).replace("15 07:15:00,570.0", "15 07:15:00,")
    with pytest.raises(InputError, match="is not a number"):
        read(text, day="2020-07-15")


def test_whole_utc_days_are_not_taken_for_hour_ending(read):
    titles = "# Wind, simulated\n# Units: time in UTC, local_time in Europe/London, output in kW\n"
    titles += '# {"a": "b", "c": "d", "e": "f", "g": "h"}\n'
    text = export(titles + "time,local_time,output", lambda t: f"{t - HOUR},{t}", days=[day + HOUR for day in DAYS])
    assert read(text, capacity_mw=1, day="2020-07-15", column="output") == pytest.approx(MW / 1000)


def test_a_local_time_beside_utc_ends_must_be_explained(read):
    text = export("Interval,GMTIntervalEnd,MW", lambda t: f"{t + HOUR},{t + 6 * HOUR}").rsplit("\n", 3)[0]
    with pytest.raises(InputError, match="hour_ending = true or false"):
        read(text, day="2020-07-15")
    assert read(text, day="2020-07-15", hour_ending=True) == pytest.approx(SHARES)


@pytest.mark.parametrize(("name", "per_mw"), [("実績(万kW)", 0.1), ("Power (W)", 1e6), ("Zone W", 1)])
def test_other_units_of_power(read, name, per_mw):
    assert read(one_day(MW * per_mw, f"hour,{name}"), capacity_mw=1000) == pytest.approx(MW / 1000)


def test_mixed_series_are_told_how_to_keep_one(read):
    text = export("time,zone,MW", lambda t: f"{t},East,5\n{t},West")
    with pytest.raises(InputError, match='where = "zone=East" or "zone=West"'):
        read(text, day="2020-07-15")


def test_local_times_from_one_o_clock_are_not_shifted(read):
    times = pd.date_range("2023-01-16", periods=72, freq="h", tz="UTC").tz_convert("Europe/Paris")
    text = "\n".join(["time,MW", *(f"{time},{MW[time.hour]}" for time in times)])
    assert read(text, day="2023-01-17") == pytest.approx(SHARES)
    bare = text.replace("+01:00", "")
    assert read(bare, day="2023-01-17", hour_ending=False) == pytest.approx(SHARES)


@pytest.mark.parametrize(
    ("offset", "days", "zone", "in_doubt"),
    [("", 3, None, True), ("", 3, "Europe/Paris", True), ("+01:00", 1, None, True), ("", 3, "Asia/Tokyo", False)],
)
def test_ends_that_could_be_utc_days_are_read_with_a_note(tmp_path, offset, days, zone, in_doubt):
    starts = pd.date_range("2023-01-16", periods=24 * days, freq="h")
    (tmp_path / "p.csv").write_text("\n".join(["time,MW", *(f"{t + HOUR}{offset},{MW[t.hour]}" for t in starts)]))
    shares, notes = read_profile(tmp_path / "p.csv", ProfileOptions(day="2023-01-16", timezone=zone))
    assert shares == pytest.approx(SHARES)
    assert ("hour_ending = true or false" in notes[0]) == in_doubt


def test_ends_are_still_seen_where_utc_days_cannot_explain_them(read):
    assert read(export("time,MW", lambda t: f"{t + HOUR}-05:00"), day="2020-07-15") == pytest.approx(SHARES)
    text = export("time,MW", lambda t: t + HOUR)
    assert read(text, day="2020-07-15", timezone="America/Chicago") == pytest.approx(SHARES)
    assert read("\n".join(["time,MW", *text.split("\n")[25:49]])) == pytest.approx(SHARES)


def test_days_as_columns_or_headings_in_a_workbook(tmp_path):
    pd.DataFrame(dict(zip(DAYS, (MW[::-1], MW, MW[::-1]), strict=True))).to_excel(tmp_path / "columns.xlsx")
    rows = [row for day in DAYS for row in [(day, None), *enumerate(MW if day.day == 15 else MW[::-1])]]
    pd.DataFrame(rows, columns=["Hour", "MW"]).to_excel(tmp_path / "headings.xlsx", index=False)
    for name in ("columns.xlsx", "headings.xlsx"):
        assert read_profile(tmp_path / name, ProfileOptions(day="2020-07-15"))[0] == pytest.approx(SHARES)


def test_a_standby_draw_counts_as_nothing(read, tmp_path):
    text = one_day([-12, *MW[1:]], "hour,power_kw")
    assert read(text, capacity_mw=100, rating_mw=2) == pytest.approx([0, *MW[1:] / 2000])
    assert "standby draw" in read_profile(tmp_path / "p.csv", ProfileOptions(rating_mw=2), 100)[1][0]
    assert read(one_day([-0.004, *SHARES[1:]]), capacity_mw=100)[0] == 0
    for wrong, capacity_mw in ((text.replace("-12", "-999"), 100), (text, None)):
        with pytest.raises(InputError, match=r"line 2: .* negative"):
            read(wrong, capacity_mw, rating_mw=2)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("Demand (grid) [MW]", "Demand (grid)"),
        ("Demand (grid) (MW)", "demand (grid)"),
        ("Demand [MW]", "Demand"),
        ("Actual Load [MW] - BZN|CH", "Actual Load"),
        ("load_mw", "load"),
    ],
)
def test_a_column_may_be_named_without_its_unit(read, name, given):
    text = one_day((f"1,{mw}" for mw in MW), f"hour,Demand (island) [MW],{name}")
    assert read(text, column=given) == pytest.approx(SHARES)


def test_no_remedy_is_a_guess(read):
    text = export("time,Hour of day,Unix,Solar,Demand", lambda t: f"{t},{t.hour},{t.timestamp():.0f},3")
    with pytest.raises(InputError, match='column = "Solar" or "Demand" in'):
        read(text, day="2020-07-15")
    with pytest.raises(InputError, match="column = <NAME>"):
        read(text, day="2020-07-15", column="o")
    with pytest.raises(InputError, match="day = <YYYY-MM-DD>"):
        read(text, column="Demand")
    with pytest.raises(InputError, match="no column of numbers"):
        read(export("time,Hour,Status", lambda t: f"{t},{t.hour}").replace(".0", "x").replace("999", "x"))

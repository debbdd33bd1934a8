"""Workbooks, rows of units and of totals, and intervals that state their ends."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from nashgrid.files.series import workbook
from tests.support.files import read, refusal, write

MARKET = "\nloads.town = 30\nproducers.g = { max_mw = 999, cost = 1 }\n"
MARKET += "producers.wind = { max_mw = 9, cost = 0 }"
BERLIN = ', time_zone = "Europe/Berlin"'
DAY = datetime(2026, 1, 15)


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if isinstance(cell.value, str) and re.fullmatch(r"\d+%", cell.value):
                cell.value, cell.number_format = int(cell.value[:-1]) / 100, "0%"
    made.save(saved := io.BytesIO())
    return saved.getvalue()


def rewritten(data, old, new):
    source = zipfile.ZipFile(io.BytesIO(data))
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return saved.getvalue()


def scenario(folder, content, options="", gives=None):
    name = write(folder, "a.xlsx" if isinstance(content, bytes) else "a.csv", content).name
    if gives:
        return f'series = [{{ file = "{name}", gives = "{gives}"{options} }}]{MARKET}'
    return f'loads_csv = {{ file = "{name}"{options} }}{MARKET}'


def loaded(folder, *arguments, **keys):
    return read(folder, "a.toml", scenario(folder, *arguments, **keys))


def figures(found, name="town"):
    market = found.agenda.market
    return [
        (period.label, period.hours, pytest.approx(party.capacity_mw))
        for period in found.agenda.periods
        for party in period.apply(market).participants
        if party.id == name
    ]


LATE = [("2026-01-15 23:30", 0.5, 1.125), ("2026-01-16 00:00", 0.5, 90)]
STAMPED = [["time", "town"], [DAY + timedelta(hours=23.5), 1.125], [DAY + timedelta(days=1), 90]]
FORMULA = book(s=[*STAMPED[:2], [STAMPED[2][0], "=80*B2"]])
WORKBOOKS = {
    "dates with times": book(s=STAMPED),
    "a title and an empty column": book(s=[["Load"], [], *([None, *row] for row in STAMPED)]),
    "times that drift": book(s=[*STAMPED[:2], [STAMPED[2][0] - timedelta(milliseconds=3), 90]]),
    "text beside numbers": book(s=[*STAMPED[:2], ["16.01.2026 00:00", "90,0"]]),
    "date and time apart": book(
        s=[["date", "time", "town"], [DAY, time(23, 30), 1.125], [date(2026, 1, 16), time(), 90]]
    ),
    "a clock at 24:00": book(
        s=[
            ["date", "start", "end", "town"],
            [DAY, time(23, 30), datetime(1900, 1, 1), 1.125],
            [DAY, timedelta(days=1), time(0, 30), 90],
        ]
    ),
    "a formula's result": rewritten(FORMULA, rb"<v ?/>|<v></v>", b"<v>90</v>"),
    "a wrong stated size": rewritten(book(s=STAMPED), rb'ref="A1:B3"', b'ref="A1:A2"'),
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_workbooks(tmp_path, form):
    found = loaded(tmp_path, WORKBOOKS[form])
    assert (figures(found), found.warnings) == (LATE, ())


def test_the_worksheet_is_found_or_asked_for(tmp_path):
    found = loaded(tmp_path, book(about=[["Made in 2026"]], load=STAMPED))
    assert figures(found) == LATE
    assert "only the worksheet 'load'" in found.warnings[0]
    two = book(old=[["town"], [1]], new=STAMPED)
    assert 'sheet = "old"' in refusal(tmp_path, "a.toml", scenario(tmp_path, two))
    assert figures(loaded(tmp_path, two, ', sheet = "new"')) == LATE


@pytest.mark.parametrize(
    ("content", "mw"),
    [
        ("hour,town\n,MW\n1,80\n2,90\nTotal,170", [80, 90]),
        ("hour,town\n[h],[kW]\n1,80\n2,90", [0.08, 0.09]),
        ("time;town\nhh:mm;MWh\n0:00;20,5\n0:15;30\nSumme:;50,5\nMax;30", [82, 120]),
        ("label,town\n-,-\nmin,80\nmax,90", [80, 90]),
        ("hour,town (GW)\n1,0.08\n2,0.09", [80, 90]),
        ("hour,scale\n,%\n1,50\n2,200%", [15, 60]),
        ("label,town\nmin,80\nmax,90\n,170", [80, 90]),
        (book(s=[["hour", "scale"], [None, "%"], [1, "50%"], [2, 200]]), [15, 60]),
        (book(s=[["hour", "town"], [1, 80], [2, 90], ["Total", "=SUM(B2:B3)"]]), [80, 90]),
    ],
    ids=range(9),
)
def test_units_and_totals_are_read_past_with_a_note(tmp_path, content, mw):
    found = loaded(tmp_path, content)
    assert [row[2] for row in figures(found)] == mw
    assert re.search("units|totals|converted", found.warnings[0])


def test_a_last_row_that_only_resembles_totals_is_kept(tmp_path):
    for content in ("label,town\nmin,80\nmax,80", "zone,hour,mw\nTotal,1,80\nTotal,2,80"):
        found = loaded(tmp_path, content)
        assert ([row[2] for row in figures(found)], found.warnings) == ([80, 80], ())


def test_a_plants_column_with_its_unit(tmp_path):
    rows, right = "\n0:00,1200\n1:00,1500", [("00:00", 1, 1.2), ("01:00", 1, 1.5)]
    assert figures(loaded(tmp_path, f"time,wind [kW]{rows}", gives="max_mw"), "wind") == right
    text = scenario(tmp_path, f"time,Wind farm output [kW]{rows}", gives="max_mw")
    advice = re.search(r"`series`: (\{.*\})$", refusal(tmp_path, "a.toml", text))[1]
    assert figures(read(tmp_path, "a.toml", f"series = [{advice}]{MARKET}"), "wind") == right


def spans(day, *clocks):
    return "time,town\n" + "\n".join(f"{day} {a} - {day} {b},1" for a, b in clocks)


@pytest.mark.parametrize(
    ("content", "options", "hours"),
    [
        (spans("30.09.2025", ("22:00", "23:00"), ("23:00", "23:15")), "", [1, 0.25]),
        ("time,town\n23:45 - 00:00,1\n00:00 - 01:00,1", "", [0.25, 1]),
        ("time,town\n00:00 - 00:59,1\n01:00 - 01:14:59,1", "", [1, 0.25]),
        ("date,from,to,town\n2026-01-15,22:00,23:30,1\n2026-01-15,23:30,0:00,1", "", [1.5, 0.5]),
        ("End,Start,town\n2026-01-15T01:00+01:00,2026-01-14T21:00Z,1", "", [3]),
        ("Start,End,x\n2026-01-15 0:00,2026-01-15 0:05,1", ', columns.x = "town"', [1 / 12]),
        (
            "Start date,End date,town\n2026-01-01,2026-01-31,1\n2026-02-01,2026-02-28,1",
            "",
            [744, 672],
        ),
        (
            "Start date,End date,town\n2026-01-01,2026-01-02,1\n2026-01-02,2026-01-04,1",
            "",
            [24, 48],
        ),
        (spans("30.03.2025", ("01:45", "03:00"), ("03:00", "04:00")), BERLIN, [0.25, 1]),
        (spans("26.10.2025", ("02:00", "03:00"), ("02:00", "03:00")), BERLIN, [1, 1]),
        (spans("26.10.2025", ("02:45", "02:00"), ("02:00", "02:15")), BERLIN, [0.25, 0.25]),
    ],
)
@pytest.mark.parametrize("gives", [None, "load_mw"])
def test_stated_ends(tmp_path, content, options, hours, gives):
    found = loaded(tmp_path, content, options, gives)
    assert ([row[1] for row in figures(found)], found.warnings) == (hours, ())


REFUSED = {
    "line 3: town: '=80*B2' is not a number": FORMULA,
    "the workbook is damaged": book(s=STAMPED)[:-30],
    "are in 'p.u.'": "hour,town\n,p.u.\n1,0.5",
    "in hours, not in 'min'": "duration,town\nmin,MW\n15,1",
    "ends after the next row begins": "time,town\n0:00 - 2:00,1\n1:00 - 3:00,1",
    "does not end after it begins": spans("2026-01-15", ("02:00", "01:00")),
    "line 3: either every row states its end": "start,end,town\n0:00,1:00,1\n1:00,,1",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    assert cause in refusal(tmp_path, "a.toml", scenario(tmp_path, REFUSED[cause]))


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_CELLS"])
def test_a_workbook_over_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 20)
    assert "over the limit" in refusal(tmp_path, "a.toml", scenario(tmp_path, book(s=STAMPED)))

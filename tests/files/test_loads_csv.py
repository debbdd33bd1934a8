"""CSV files as people save them."""

import re
from datetime import datetime

import pytest

from mechanisms.model.market import Period
from tests.support import key_tables
from tests.support.files import SAVED, read, refusal, write

CLEAN = """\
time,scale,Süd
2026-01-15 11:30,0.8,1200.5
2026-01-15 12:00,1.25,30
2026-01-15 14:00,1,-2
"""
EXPECTED = (
    Period("2026-01-15 11:30", 0.5, 0.8, ranges_mw={"Süd": (-1200.5, -1200.5)}),
    Period("2026-01-15 12:00", 2, 1.25, ranges_mw={"Süd": (-30, -30)}),
    Period("2026-01-15 14:00", 2, 1, ranges_mw={"Süd": (2, 2)}),
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def scenario(folder, content, options=""):
    write(folder, "a.csv", content)
    return f'loads_csv = {{ file = "a.csv"{options} }}\nloads = {{ "Süd" = 30, north = 10 }}'


def periods(folder, content, options=""):
    return read(folder, "a.toml", scenario(folder, content, options)).agenda.periods


def dated(spelling):
    return re.sub(r"2026[^,]*", lambda m: f'"{datetime.fromisoformat(m[0]):{spelling}}"', CLEAN)


FORMS = {
    **{way: save(CLEAN) for way, save in SAVED.items()},
    "semicolons and decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "European thousands": EUROPEAN.replace("1200", "1.200"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u202f200"),
    "units and a true minus": CLEAN.replace("0.8", "80%").replace("-2", "−2 MW"),
    "headers": CLEAN.replace("time,scale,Süd", " Time Stamp , LOAD SCALE,süd (MW)"),
    "titles and blank rows": "Load\nWinter, 2026\n\n" + CLEAN.replace("\n", ",,\n,,,,\n"),
    "notes": CLEAN.replace("Süd", "Süd,Notes").replace(",30", ',30,"a, b\nc"'),
    "an accent apart": CLEAN.replace("ü", "u\u0308"),
    "a pandas index": CLEAN.removeprefix("time"),
    "date and time apart": "date," + CLEAN.replace(" ", ","),
    **{
        spelling: dated(spelling)
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.000",
            "%Y/%m/%d %H:%M",
            "%Y%m%dT%H%M",
            "%d.%m.%Y %H:%M",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d-%b-%Y %H:%M:%S",
            "%A, %B %dth, %Y at %I:%M%p",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_periods(tmp_path, form):
    assert periods(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "hours"),
    [
        ("scale\n1\n1", "", [1, 1]),
        ("scale\n1\n1", ", hours = 0.25", [0.25, 0.25]),
        ("hours,scale\n8,1\n16,1", "", [8, 16]),
        ("hour,scale\n0,1\n6,1\n7,1", "", [6, 1, 1]),
        ("time,scale\n23:00,1\n23:30,1\n0:00,1", "", [0.5] * 3),
        ("date,hour,scale\n2026-01-15,24,1\n2026-01-16,1,1", "", [1, 1]),
        ("time,scale\n2026-10-25 02:00+02:00,1\n2026-10-25 02:00+01:00,1", "", [1, 1]),
        ("date,scale\n01/02/2026,1\n02/02/2026,1", ', date_order = "day-first"', [24, 24]),
        ("date,scale\n01/02/2026,1\n02/02/2026,1", ', date_order = "month-first"', [744, 744]),
        ("date,scale\n12/01/2026,1\n13/01/2026,1", "", [24, 24]),
    ],
)
def test_lengths(tmp_path, content, options, hours):
    assert [period.hours for period in periods(tmp_path, content, options)] == hours


@pytest.mark.parametrize(
    ("content", "options", "scale"),
    [
        ("Demand [MW]\n60", "", 1.5),
        ("scale\n0,75", "", 0.75),
        ("scale\n1.125", "", 1.125),
        ("hour;scale\n1;1,125\n2;0,5", "", 1.125),
        ("hour;total\n1;1,200", ', decimal = ","', 0.03),
        ("hour;total\n1;1,200", ', decimal = "."', 30),
    ],
)
def test_scales(tmp_path, content, options, scale):
    assert periods(tmp_path, content, options)[0].load_scale == scale


REFUSED = {
    "line 2: '1,200' may have decimals or thousands": "hour;total\n1;1,200",
    "line 2: '1.200' may have decimals or thousands": "hour;total\n1;1.200",
    "line 3: scale: '1.5' is not a number with ','": "hour;scale\n1;0,5\n2;1.5",
    "date_order": "date,scale\n01/02/2026,1\n02/02/2026,1",
    "line 2: a cell has no header above it": "hour,scale\n1,0,5",
    "line 1: unknown column 'nort'; did you mean 'north'?": "hour,nort\n1,5",
    "unknown column 'north (kV)'": "hour,north (kV)\n1,5",
    "unknown column 'scale %'": "hour,scale %\n1,80",
    "two columns give 'north'": "north,North MW\n1,1",
    "line 3: scale: the cell is empty": "hour,scale\n1,1\n2,",
    "'NaN' is not a number": "scale\nNaN",
    "-1 is not between": "scale\n-1",
    "line 4: the time '1:00': it is not later": "time,scale\n0:00,1\n2:00,1\n1:00,1",
    "hour 1 follows 24": "hour,scale\n24,1\n1,1",
    "'2026-02-30': cannot read it": "date,scale\n2026-02-30,1",
    "'46037.5': cannot read it": "time,scale\n46037.5,1",
    "time zone": "time,scale\n1:00Z,1\n2:00,1",
    "call it `hour`": "hours,scale\n1,1\n2,1\n3,1\n4,1",
    "line 3: a row labelled 'Total'": "label,north\na,1\nTotal,1\nb,1",
    "line 2: a quotation mark is never closed": 'scale,note\n1,"a\n2,b\n',
    "together with a scale": "total,north\n1,1",
    "no column gives the loads": "hour\n1",
    "rows must follow": "scale\n",
    "no header row": "",
    "a spreadsheet": b"PK\x03\x04",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    message = refusal(tmp_path, "a.toml", scenario(tmp_path, REFUSED[cause]))
    assert "a.csv" in message
    assert cause in message


def test_a_label_in_a_code_page_is_pointed_out(tmp_path):
    text = scenario(tmp_path, "label,scale\nНочь,1".encode("cp1251"))
    assert "save it as UTF-8" in read(tmp_path, "a.toml", text).warnings[0]


def test_the_manuals_file(tmp_path):
    [block] = re.findall(r"```csv\n(.*?)```", key_tables.PAGES[1].read_text("utf-8"), re.DOTALL)
    write(tmp_path, "a.csv", block)
    last = read(tmp_path, "a.toml", "base='ieee14'\nloads_csv='a.csv'").agenda.periods[-1]
    assert last == Period("2026-01-15 18:00", 0.5, 1.2, ranges_mw={"load3": (-110, -110)})

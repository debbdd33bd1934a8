import csv
import io
import re

import numpy as np
import pytest
from rich.console import Console

from nashgrid.report.toolkit.table import Column, Table


def shown(table, width=80):
    console = Console(width=width, file=io.StringIO())
    console.print(table)
    return console.file.getvalue()


def test_csv_disarms_formulas_and_leaves_numbers_alone():
    names = ["=1+1", "+x", "-2+3", "@a", " =1", "\t1", "-7", 'a,"b"\nc']
    table = Table([Column("id"), Column("paid", "$/h")], [(n, np.float64(-0.1)) for n in names])
    header, *rows = csv.reader(io.StringIO(table.to_csv()))
    assert header == ["id", "paid ($/h)"]
    assert [name for name, _ in rows] == [f"'{n}" for n in names[:6]] + names[6:]
    assert {paid for _, paid in rows} == {"-0.1"}


@pytest.mark.parametrize("spec", ["", ".1f", ".1e", ".0%"])
def test_no_negative_zero(spec):
    table = Table([Column("x", "MW", spec)], [(-0.0,), (100.0,), (0.0 if "e" in spec else -1e-9,)])
    assert "-0" not in shown(table) + table.to_html()


def test_small_figures_keep_their_digits_and_round_off_shows_none():
    columns = [Column("price", "$/kWh"), Column("part", "$/kWh"), Column("gap", "MW")]
    assert shown(Table(columns, [(0.012345678, 1e-13, 1e-13)])).split()[-3:] == [
        "0.01235",
        "0.00000",
        "0.00",
    ]


def test_an_empty_column_is_hidden_from_readers_but_kept_in_data():
    table = Table([Column("id"), Column("profit", "$/h")], [("a", None)])
    assert "profit" not in shown(table) + table.to_html()
    assert table.to_csv().splitlines() == ["id,profit ($/h)", "a,"]
    assert table.to_pandas()["profit ($/h)"].dtype == float


@pytest.mark.parametrize("width", [40, 60, 80, 100])
def test_a_narrow_terminal_loses_no_digit_or_letter(width):
    columns = [Column("id"), *(Column(f"figure number {k}", "MW") for k in range(8))]
    text = shown(Table(columns, [("z" * 64, *(-123456.78 - k for k in range(8)))]), width)
    assert max(map(len, text.splitlines())) <= width
    assert re.findall(r"-[\d,.]+", text) == [f"-123,{456 + k}.78" for k in range(8)]
    assert text.count("z") % 64 == 0 < text.count("z")


def test_cut_keeps_the_weightiest_in_their_order():
    table = Table([Column("id")], [("a",), ("b",), ("c",)])
    cut = table.cut(2, [2, 1, 3], "more elsewhere")
    assert (cut.values("id"), cut.note) == (["a", "c"], "more elsewhere")
    assert table.cut(3, [2, 1, 3], "more elsewhere").note == ""


def test_text_is_never_markup():
    table = Table([Column("<i>")], [("[red]\x1b[2J<b>:fire:",)], note="[/x]<u>")
    assert all(text in shown(table) for text in (r"[red]\x1b[2J<b>:fire:", "[/x]<u>"))
    assert not re.search("<[ibu]>|\x1b", table.to_html())

import errno
import json
import os
import re
import tracemalloc
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd
import pytest

from nashgrid import InputError
from nashgrid import result_data as results
from nashgrid.report.views.tidy import tidy_tables
from nashgrid.result import Result, published
from nashgrid.result_file import json_pieces, read_result, write_result
from tests.report.by_hand import LINKED

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "result_v1.json"


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """Drawing is slow, and test_page.py covers it."""
    monkeypatch.setattr(
        "nashgrid.report.views.result_page.result_page", lambda result, _: result.name
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_tables_of_a_script_read_back_as_the_frames(played, tmp_path):
    result = played("script")
    write_result(result, tmp_path)
    frames = {name: frame for name, frame in result.to_pandas().items() if len(frame)}
    assert {path.stem for path in tmp_path.glob("*.csv")} == frames.keys()
    for name in ("participants", "buses", "lines", "shortfall"):
        # An empty column of a CSV file has no type.
        read = pd.read_csv(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(
            read.dropna(axis=1, how="all"), frames[name].dropna(axis=1, how="all")
        )
        assert read.isna().equals(frames[name].isna())
    cheap = frames["participants"].query("participant == 'cheap'")
    assert list(cheap["period"]) == [1, 2]
    assert cheap["injection (MW)"] @ cheap["duration (h)"] == pytest.approx(6 * 40 + 0.5 * 50)
    periods = frames["periods"]
    assert list(periods["status"]) == ["settled", "settled", "infeasible"]
    assert list(periods["mean price ($/MWh)"][:2]) == pytest.approx([10, 30])
    assert list(periods["binding lines"][:2]) == [0, 1]


def test_firms_stores_dc_lines_and_events_have_their_rows(tmp_path):
    write_result(LINKED, tmp_path)
    assert read_result(tmp_path / "result.json") == LINKED
    table = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    assert list(table["firms"]["payment ($/h)"]) == [500, 900, 250]
    assert list(table["dc_lines"]["rent ($/h)"]) == [0, 25 * 18, 25 * 990]
    assert table["events"][["label", "event"]].values.tolist() == [["storm", "line tie is out"]]
    battery = table["participants"].query("kind == 'storage' and firm == 'acme'")
    assert list(battery["level (MWh)"]) == [20, 10, 5]
    assert list(table["periods"]["shed (MW)"]) == [0, 0, 15]
    assert list(table["disclosure"]["exposed"]) == [False, False, True]
    assert not {"cost ($/h)", "profit ($/h)"} & set(published(LINKED).to_pandas()["firms"])


def test_a_released_table_is_replaced_and_keeps_its_columns_in_place(played, tmp_path):
    released = (
        "participant,bus,injection (MW),payment ($/h),energy ($/h),rent ($/h),standard error ($/h),"
        "cost ($/h),profit ($/h),surplus ($/h),gain bound ($/h),allowed gain ($/h)"
    )
    (tmp_path / "participants.csv").write_text(released + "\n")
    write_result(played("pair"), tmp_path)
    assert (tmp_path / "participants.csv").read_text().startswith(released + ",")
    assert not (tmp_path / "participants.1.csv").exists()


def test_a_long_script_is_written_without_holding_its_text(played, tmp_path):
    long = replace(played("day"), periods=played("day").periods * 10)
    write_result(played("pair"), tmp_path)
    tracemalloc.start()
    try:
        write_result(long, tmp_path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "result.json").stat().st_size / 2


def test_pandas_keeps_names_as_they_are_and_csv_disarms_them(played, tmp_path):
    write_result(played("names"), tmp_path)
    assert "=1+1" in set(played("names").to_pandas()["participants"]["participant"])
    assert {"'=1+1", "_电"} < set(pd.read_csv(tmp_path / "participants.csv")["participant"])


def test_a_second_run_clears_its_own_tables_and_nothing_else(played, tmp_path):
    write_result(played("script"), tmp_path)
    mine = {"notes.txt": b"mine", "advice.csv": b"who,what\n", "journal.db": b"x"}
    for name, data in mine.items():
        (tmp_path / name).write_bytes(data)
    write_result(played("short"), tmp_path)
    after = contents(tmp_path)
    assert mine.items() <= after.items()
    assert not {"participants.csv", "buses.csv", "lines.csv", "periods.1.csv"} & after.keys()
    assert not [name for name in after if name.startswith(".")]


def test_a_users_file_with_a_tables_name_is_set_aside(played, tmp_path):
    (tmp_path / "periods.csv").write_text("time,scale\n")
    write_result(played("pair"), tmp_path)
    assert (tmp_path / "periods.1.csv").read_text() == "time,scale\n"
    assert (tmp_path / "periods.csv").read_text().startswith("period,label")


def test_a_full_disk_leaves_the_earlier_run_whole(played, tmp_path, monkeypatch):
    write_result(played("pair"), tmp_path)
    before, synced = contents(tmp_path), []

    def fills_up(descriptor):
        synced.append(descriptor)
        if len(synced) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(InputError, match="cannot write there: No space left"):
        write_result(played("short"), tmp_path)
    assert contents(tmp_path) == before


def test_a_place_that_cannot_be_written(played, tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file" / "out", tmp_path / ("x" * 300)):
        with pytest.raises(InputError, match="cannot write there"):
            write_result(played("pair"), folder)
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="a folder has that name"):
        write_result(played("pair"), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"file", "report.html"}


@pytest.mark.parametrize("name", ["script", "names", "two-bus", "elastic-pool", "short"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_reads_back_as_the_same_result(played, tmp_path, name, encoding):
    text = "".join(json_pieces(played(name)))
    assert json.loads(text) == played(name).to_dict()
    (tmp_path / "r.json").write_text(text, encoding=encoding)
    assert read_result(tmp_path / "r.json") == played(name)


def test_the_sample_of_format_1_opens():
    night, peak, storm = read_result(SAMPLE).periods
    assert (night.hours, storm.status) == (6, "infeasible")
    assert peak.prices == pytest.approx({"west": 10, "east": 30})
    assert (peak.lines[0].from_bus, peak.verification.agrees) == ("west", True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "result format 2; this release reads format 1"),
        ('"format": 1,', "", 'it has no "format"'),
        ('"format": 1,', '"format": 1', "not a result or a journal.* line 3"),
        ('"format": 1', '"format": ' + "[" * 100_000, "not a result or a journal"),
        ('"status": "settled"', '"status": "fine"', r"periods\[0\]\.status"),
        ('"mechanism": "network",', "", "mechanism: Field required"),
        ('"hours": 6.0', '"hours": "6"', r"periods\[0\]\.hours: .*number"),
        ('"hours": 6.0', '"hours": NaN', "finite"),
        ('"hours": 6.0', '"hours": 1e300', "too large"),
        ('"hours": 6.0', '"hours": 0', "hours must be positive"),
        ('"from": "west"', '"from": "north"', "line 'tie' ends at a bus that is not listed"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_result_is_refused_with_its_cause(tmp_path, old, new, message):
    (tmp_path / "r.json").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"r\.json: .*{message}"):
        read_result(tmp_path / "r.json")


def test_the_manual_names_every_field_and_table(played):
    documented = set(
        re.findall(r"`([^`\n]+)`", (ROOT / "docs" / "reference/results.md").read_text())
    )
    kinds = [kind for kind in vars(results).values() if hasattr(kind, "__dataclass_fields__")]
    names = {f.metadata.get("alias", f.name) for kind in [*kinds, Result] for f in fields(kind)}
    assert names | {f"{name}.csv" for name in tidy_tables(played("pair"))} <= documented

import shutil
from pathlib import Path

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from nashgrid.deploy.folders import IsoFolder, ProducerFolder
from nashgrid.deploy.issue import invite, split
from tests.support.awkward import FOLDER
from tests.support.commands import Gate, command
from tests.support.grids import scenario_of, triangle

SAMPLE = Path(__file__).parents[1] / "samples" / "split_v1"


def test_split_writes_private_files_and_never_overwrites(tmp_path):
    assert command("split", "ieee14", "--out", tmp_path, "--losses", "--seed", 3).returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["g1", "g2", "g3", "g4", "g5", "iso"]
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))
    assert (
        IsoFolder(tmp_path / "iso").agenda()
        == nashgrid.load("ieee14").with_options(losses=True, seed=3, disclosure="least").agenda
    )
    key = (tmp_path / "g1" / "private.key").read_bytes()
    again = command("split", "ieee14", "--out", tmp_path)
    assert again.returncode == 2 and "already exists" in again.stderr
    assert (tmp_path / "g1" / "private.key").read_bytes() == key


def test_any_id_stays_inside_the_output_folder(tmp_path):
    names = ["../x", "iso", "ISO", "G", "g", "<script>", "=1+1", "[red]", "..", "/abs", "-rf", "é"]
    parties = [(name, "a", 0, 9, Polynomial((0, 1))) for name in names]
    issued = split(scenario_of([Line("l", "a", "b", 0.1)], parties), tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert {folder.parent for folder in issued.folders.values()} == {tmp_path / "out"}
    assert len({path.name.lower() for path in (tmp_path / "out").iterdir()}) == len(names) + 1
    assert [ProducerFolder(folder).producer().id for folder in issued.folders.values()] == names


def test_a_folder_carries_its_own_code_and_shared_code_is_flagged(tmp_path):
    gate = Gate(tmp_path, "")
    issued = split(gate.on(gate.on(triangle(), "g1"), "g2"), tmp_path / "out")
    (tmp_path / "gate.py").unlink()
    moved = shutil.move(issued.folders["g1"], tmp_path / "elsewhere")
    assert type(ProducerFolder(moved).producer().build_strategy()).__name__ == "Gate"
    assert "went to 2 producers" in issued.warnings[0]


def test_the_iso_and_invite_refuse_costs(tmp_path):
    split(triangle(), tmp_path)
    market = tmp_path / "iso" / "market.toml"
    market.write_text(market.read_text().replace("max_mw = 250", "cost = 10, max_mw = 250"))
    for arguments in (
        ("iso", tmp_path / "iso", "--listen", "127.0.0.1:0"),
        ("iso", FOLDER / "congested.m", "--listen", "127.0.0.1:0"),
        ("invite", market, "--out", tmp_path / "new"),
    ):
        done = command(*arguments)
        assert (
            done.returncode == 2 and "cost" in done.stderr.partition("error: ")[2].split(": ", 1)[1]
        )
    assert not (tmp_path / "iso" / "journal.db").exists()


def test_invite_writes_blank_cost_files_and_withdraws(tmp_path):
    out = tmp_path / "out"
    done = command("invite", SAMPLE / "iso" / "market.toml", "--out", out)
    assert (done.returncode, "--rent loads" in done.stderr) == (0, True)
    assert IsoFolder(out / "iso").agenda().settings.disclosure == "least"
    with_rule = triangle().with_options(rent="watchers").agenda
    assert invite(with_rule, tmp_path / "chosen", ()).warnings == ()
    with pytest.raises(nashgrid.InputError, match="g1 has no cost yet"):
        ProducerFolder(out / "g1").producer()
    assert command("invite", out / "iso", "--withdraw", "g2").returncode == 0
    assert sorted(IsoFolder(out / "iso").invitations()) == ["g1", "g3"]
    assert "did you mean 'g3'" in command("invite", out / "iso", "--withdraw", "g33").stderr


def test_mismatched_credentials_are_named(tmp_path):
    split(triangle(), tmp_path)
    shutil.copy(tmp_path / "g2" / "private.key", tmp_path / "g1" / "private.key")
    with pytest.raises(nashgrid.InputError, match="does not belong"):
        ProducerFolder(tmp_path / "g1").credentials()


def test_format_1_opens(tmp_path):
    """The sample leaves out the keys, which are plain PEM; only their file names are ours."""
    assert IsoFolder(SAMPLE / "iso").agenda() == triangle().agenda
    assert sorted(IsoFolder(SAMPLE / "iso").live_roster()().values()) == ["g1", "g2", "g3"]
    assert ProducerFolder(SAMPLE / "g1").producer() == triangle().producers["g1"]
    split(triangle(), tmp_path)
    keys = {"authority.pem", "certificate.pem", "private.key"}
    for party, secret in (("g1", keys), ("iso", {*keys, "authority.key"})):
        kept = {path.name for path in (SAMPLE / party).iterdir()}
        assert {path.name for path in (tmp_path / party).iterdir()} == kept | secret | {
            ".gitignore"
        }

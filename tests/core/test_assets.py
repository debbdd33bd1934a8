"""Whatever an asset declares reaches the reader, the ISO's file and the journal."""

import pytest

import nashgrid
from iso_server.journal.writer import read_journal
from mechanisms.model.assets.declaration import public_keys
from mechanisms.model.assets.plant import PRODUCER_PRIVATE, Participant
from nashgrid.files import load_public
from nashgrid.files.scenarios.public_file import public_toml
from tests.horizon.days import one_bus, plant


@pytest.mark.parametrize(("name", "key"), public_keys(Participant).items())
def test_a_public_field_is_read_split_and_journalled(name, key, tmp_path):
    default = Participant.__dataclass_fields__[name].default
    value = not default if key.form == "flag" else 7.0
    plants = {"coal": plant(100, 10, **{name: value}), "gas": plant(100, 50)}
    scenario = nashgrid.load(one_bus([5], plants, mechanism="nodal"))
    (tmp_path / "iso.toml").write_text(public_toml(scenario.agenda))
    nashgrid.run(scenario, in_process=True, out=tmp_path)
    journalled = read_journal(tmp_path / "journal.db").header.agenda
    for agenda in (scenario.agenda, load_public(tmp_path / "iso.toml").agenda, journalled):
        assert getattr(agenda.market.participants[0], name) == value


@pytest.mark.parametrize("name", PRODUCER_PRIVATE)
def test_the_isos_file_refuses_a_private_field(name, tmp_path):
    (tmp_path / "iso.toml").write_text(f"[producers]\ncoal = {{ max_mw = 9, {name} = 3 }}\n")
    with pytest.raises(nashgrid.InputError, match=f"{name} is private"):
        load_public(tmp_path / "iso.toml")

import pytest

import nashgrid

PLANTS = (
    "id,bus,max_mw,cost,Owner\nn_1,1,50,10,Ash\nn_2,1,50,20,Elm\ns_1,2,50,30,Ash\ns_2,2,50,40,\n"
)


@pytest.fixture
def market(tmp_path):
    (tmp_path / "plants.csv").write_text(PLANTS)
    return {
        "plants_csv": str(tmp_path / "plants.csv"),
        "areas": {"north": [1], "south": [2]},
        "lines": {"link": {"from": 1, "to": 2, "reactance_pu": 0.1}},
        "loads": {"n_town": {"bus": 1, "mw": 90}},
    }


@pytest.mark.parametrize(
    ("keys", "owners"),
    [
        ({"firms": {"f": {"plants": ["n_*"]}}}, "f f s_1 s_2"),
        ({"firms": {"rest": {"plants": ["*"]}, "f": {"plants": ["s_1"]}}}, "rest rest f rest"),
        ({"firms": {"f": {"area": "south"}}}, "n_1 n_2 f f"),
        ({"firms": {"f": {"area": "south", "where": {"Owner": "A*"}}}}, "n_1 n_2 f s_2"),
        ({"firms_by": "Owner", "firms": {"Ash": {"strategy": "markup"}}}, "Ash Elm Ash s_2"),
        ({"firms_by": "area"}, "area north area north area south area south"),
    ],
)
def test_a_rule_gives_plants_their_owners(market, keys, owners):
    for scenario in (nashgrid.load(market | keys), nashgrid.load(nashgrid.load(market), keys)):
        parties = scenario.agenda.market.participants
        assert " ".join(party.owner for party in parties) == f"{owners} n_town"


def test_grouping_again_replaces_the_firms_of_the_base(market):
    scenario = nashgrid.load(nashgrid.load(market, firms_by="area"), firms_by="Owner")
    assert scenario.agenda.market.plants_of_firm == {"Ash": ["n_1", "s_1"], "Elm": ["n_2"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"firms": {"f": {"plants": ["n_*", "w_*"]}}}, "matches 'w_\\*'"),
        ({"firms": {"f": {"area": "nord"}}}, "unknown area 'nord'"),
        ({"firms": {"f": {"where": {"Owner": "Oak"}}}}, "meets this rule"),
        ({"firms_by": "Ownr"}, "did you mean 'Owner'"),
        ({"firms_by": "id"}, "already that of a participant"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(market, keys, message):
    with pytest.raises(nashgrid.InputError, match=message):
        nashgrid.load(market | keys)

"""How near honest `local` reports come to refusal: python -m tests.liars.honest_reports"""

import os
from pathlib import Path
from unittest.mock import patch

import numpy as np

import nashgrid
from mechanisms.model.curves import Curve
from mechanisms.network.advice import defect_mw, posed_pull, reported_solution
from mechanisms.network.consensus import NetworkConsensus
from tests.support.grids import in_currency, random_market
from tests.support.late import play


def shares_of_tolerated(scenario, late=0.0):
    """The ending, and each report's defect over the most that would pass."""
    shares, checked = [], NetworkConsensus.checked

    def measured(self, n, quote, answer):
        scope, party = self._scopes[n], self._rules.market.participants[n]
        found = reported_solution(scope, answer)
        off_mw, _ = defect_mw(scope, posed_pull(scope, quote), found, quote.stiffness)
        shown = Curve((party.min_mw, party.max_mw), (found.price, found.price))
        own = self.solve(n, shown.best_mw, quote)
        shares.append(off_mw and off_mw / self.tolerated_mw(n, quote, own))
        return checked(self, n, quote, answer)

    with patch.object(NetworkConsensus, "checked", measured):
        session = play(scenario.with_options(process="local"), late=late)
    return session.ledger.endings[0], shares


def odd_market(seed):
    """With ties, and by turns losses, an odd currency, lost load and one who withholds."""
    scenario = random_market(seed, most_buses=9, losses=seed % 2 == 1)
    scenario = in_currency(scenario, currency := [1, 1e-6, 1e7][seed % 3])
    if seed % 5 < 2:
        scenario = scenario.with_producer(
            scenario.agenda.roster()[0], strategy="withholding", fraction=0.9
        )
    lost_load = 1e4 * currency if seed % 7 < 2 else None
    return scenario.with_options(max_rounds=300, value_of_lost_load=lost_load)


def survey(what, runs):
    endings, shares = zip(*runs, strict=True)
    shares = np.concatenate(shares)
    settled = sum(ending.status == "settled" for ending in endings)
    print(f"{what}: {settled} of {len(endings)} settle; {len(shares):,} reports, ", end="")
    print(f"the worst at {shares.max():.1e} of what passes", flush=True)
    for k, ending in enumerate(endings):
        if ending.status not in ("settled", "infeasible"):
            print(f"  {k}: {ending.reason}")


if __name__ == "__main__":
    survey("random", (shares_of_tolerated(odd_market(s), 0.3 * (s % 4 == 0)) for s in range(100)))
    for case in ("5_pjm", "14_ieee", "30_ieee", "118_ieee") * ("NASHGRID_CASES" in os.environ):
        grid = nashgrid.load(Path(os.environ["NASHGRID_CASES"], f"pglib/pglib_opf_case{case}.m"))
        survey(case, (shares_of_tolerated(grid.with_options(losses=on)) for on in (False, True)))

"""The papers' figures, computed afresh on the built-in examples."""

from functools import partial
from os import PathLike

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.model.market import Period
from mechanisms.model.priors import Prior
from mechanisms.sealed.auction import sealed_rules
from mechanisms.sealed.binodal import Binodal
from mechanisms.sealed.comparison import binodal_table, optimal_by_type
from mechanisms.sealed.equilibrium import QUANTILES, gradient_flow
from mechanisms.sealed.expectations.linear import binodal_shape
from mechanisms.sealed.expectations.sampling import REPLICATES
from nashgrid.files import load
from nashgrid.studies.conduct import Conduct, Drafts
from nashgrid.studies.results import Figures, PaperFigure, Series
from nashgrid.studies.search.expected import Expectation, expectation
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers

_CLAIM, _PROFIT = ("claimed cost", "$/MWh"), ("expected profit", "$/h")
_SILVA, _HEYMANN = "Silva, Wollenberg and Zheng", "Heymann and Jofré"
_SAMPLINGS = 10
_LOSSES = (0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.325, 0.35, 0.375, 0.4)


def figures(
    *,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
) -> Figures:
    conduct = Conduct(workers, scheduler, progress, out, time_limit)
    examples = {"two-bus": _two_bus, "two-area": _two_area, "binodal": _binodal}
    studies = {name: StudyMarket(load(name).with_options(seed=seed)) for name in examples}

    def drafts(pool: Workers) -> Drafts[Figures]:
        drawn: list[PaperFigure] = []
        yield lambda: Figures(studies["two-bus"].market.seed, tuple(drawn))
        pool.bar.foresee(_SAMPLINGS * REPLICATES + len(_LOSSES) + 1)
        for name, draw in examples.items():
            drawn += draw(studies[name], pool)

    return conduct.carry_out(drafts)


def _two_bus(study: StudyMarket, workers: Workers) -> list[PaperFigure]:
    as_bid, rent = (
        expectation(study.with_options(mechanism=name), "g2", workers, points=61, zooms=1)
        for name in ("pay-as-bid", "information-rent")
    )
    rents = tuple(point.payment - point.claim * point.mw for point in rent.points)
    figure = partial(PaperFigure, x_axis=_CLAIM, y_axis=_PROFIT, true_x=rent.true_cost)
    return [
        figure(
            "silva-5",
            f"{_SILVA}, Fig. 5",
            f"two-bus: generator 2 under pay-as-bid. Its best claim is {_best(as_bid)}.",
            series=(_series("profit", as_bid, "profit"),),
        ),
        figure(
            "silva-6",
            f"{_SILVA}, Fig. 6",
            f"two-bus: generator 2 under information-rent. Its best claim is {_best(rent)}.",
            y_axis=("expected profit or rent", "$/h"),
            series=(
                profit := _series("profit", rent, "profit"),
                Series("information rent", profit.x, rents),
            ),
        ),
    ]


def _two_area(both: StudyMarket, workers: Workers) -> list[PaperFigure]:
    studies = {
        "interfaces A and B": both,
        "interface A alone": both.with_periods([Period(lines_out=("b1", "b2"))]),
    }
    as_bid, rent = (
        {
            case: expectation(study.with_options(mechanism=name), "g6", workers, points=65, zooms=1)
            for case, study in studies.items()
        }
        for name in ("pay-as-bid", "information-rent")
    )

    def figure(number: int, what: str, curves: dict[str, Expectation], field: str) -> PaperFigure:
        best = " and ".join(f"{_best(curve)} with {case}" for case, curve in curves.items())
        return PaperFigure(
            f"silva-{number}",
            f"{_SILVA}, Fig. {number}",
            f"two-area, a reconstruction: generator 6's {what}."
            + (f" Its best claim is {best}." if field == "profit" else ""),
            _CLAIM,
            _PROFIT if field == "profit" else ("expected output", "MW"),
            tuple(_series(case, curve, field) for case, curve in curves.items()),
            next(iter(curves.values())).true_cost,
        )

    return [
        figure(8, "output, which is the same under both mechanisms", rent, "mw"),
        figure(9, "profit under pay-as-bid", as_bid, "profit"),
        figure(10, "profit under information-rent", rent, "profit"),
    ]


def _binodal(study: StudyMarket, workers: Workers) -> list[PaperFigure]:
    rules = sealed_rules(study.market)
    shape = binodal_shape(rules.physics, rules.parties)
    assert shape is not None
    market, prior = Binodal(*shape), rules.priors[0]
    tasks = [partial(binodal_table, prior, market.demand_mw, [loss]) for loss in _LOSSES]
    rows = [row for [row] in workers.map(tasks, "pay-as-bid equilibria")]
    [by_type] = workers.map([partial(_by_type, market, prior)], "bids by type")
    return [
        PaperFigure(
            "heymann-jofre-3",
            f"{_HEYMANN}, Fig. 3",
            "binodal: what the ISO expects to pay as the line's losses grow. At the pay-as-bid "
            f"equilibria no type could gain over {max(row.largest_gain for row in rows):.1e} $/h.",
            ("loss coefficient r", "1/MW"),
            ("expected total payment", "$/h"),
            (
                Series("pay-as-bid equilibrium", _LOSSES, tuple(row.pay_as_bid for row in rows)),
                Series("optimal auction", _LOSSES, tuple(row.optimal_auction for row in rows)),
            ),
        ),
        PaperFigure(
            "heymann-jofre-4",
            f"{_HEYMANN}, Fig. 4",
            f"binodal at r = {market.loss:g}, our choice: what each type is paid for a MWh. Under "
            "the optimal auction that is its cost plus its expected rent over its expected output.",
            ("true cost", "$/MWh"),
            ("price received", "$/MWh"),
            by_type,
        ),
    ]


def _by_type(market: Binodal, prior: Prior) -> tuple[Series, ...]:
    flow = gradient_flow(market, prior.quantile(np.linspace(0.0, 1.0, QUANTILES)))
    mw, payment = optimal_by_type(market, prior, flow.cost)
    # A type that never runs has no rent.
    paid: Floats = np.divide(payment, mw, out=flow.cost.copy(), where=mw > 0)
    prices = {"pay-as-bid equilibrium": flow.bid, "optimal auction": paid, "honest bid": flow.cost}
    costs = tuple(flow.cost.tolist())
    return tuple(Series(name, costs, tuple(price.tolist())) for name, price in prices.items())


def _series(name: str, curve: Expectation, field: str) -> Series:
    claims = tuple(point.claim for point in curve.points)
    values = tuple(getattr(point, field) for point in curve.points)
    return Series(name, claims, values, curve.best_claim if field == "profit" else None)


def _best(curve: Expectation) -> str:
    truth = ", the truth," if curve.best_claim == curve.true_cost else ""
    return f"{curve.best_claim:.3g} $/MWh{truth} for {curve.best_profit:,.0f} $/h"

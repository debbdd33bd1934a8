"""One suite for both transports: in-process, and gRPC between real processes."""

import time
from dataclasses import replace

import pytest

import nashgrid
from iso_server.journal.audit import audit
from iso_server.journal.writer import read_journal
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.market import Period
from producer_client import Answer, Message, Strategy
from tests.support.grids import TRIANGLE_MW, TRIANGLE_PRICES, triangle
from tests.support.soak import sampled


@pytest.fixture(params=["in-process", "processes"])
def run(request):
    return lambda source, **options: nashgrid.run(
        source, in_process=request.param == "in-process", **options
    )


def misbehaving(fault):
    """The class is local, so that it reaches another process by value."""

    class Faulty(Strategy):
        def answer(self, position, posed, turn):
            honest = super().answer(position, posed, turn)
            said = honest.message
            if fault == "raises":
                raise ZeroDivisionError("my cost is 31.4")
            if fault == "hangs":
                time.sleep(3600)
            return {
                "nan": Answer(Message(said.quantities * float("nan"), said.prices), honest.mw),
                "short": Answer(Message(said.quantities[1:], said.prices), honest.mw),
                "negative": Answer(Message(said.quantities, -1 - said.prices), honest.mw),
                "huge": Answer(Message(said.quantities + 9e29, said.prices), honest.mw),
                "obstinate": Answer(Message(said.quantities, said.prices + 1), honest.mw),
                "too much": Answer(said, 1e6),
            }.get(fault, honest)

        def gain(self, position, posed, call):
            return 1e9

    return Faulty()


FAULTS = {
    "raises": "ZeroDivisionError",
    "hangs": "did not answer",
    "nan": "NaN",
    "short": "must have",
    "negative": "negative ring price",
    "too much": "outside 0 to 125",
    "huge": "proposal beyond",
    "obstinate": "would not send",
    "never confirms": "declined 10 calls",
}


def faulty_triangle(fault, **settings):
    timeout_s = 1.5 if fault == "hangs" else 60
    return triangle(answer_timeout_s=timeout_s, max_rounds=20, **settings).with_producer(
        "g3", strategy=misbehaving(fault)
    )


def test_a_market_settles_and_its_journal_audits(run, tmp_path):
    result = run(triangle(), out=tmp_path)
    assert result.dispatch_mw == pytest.approx(TRIANGLE_MW)
    assert result.prices == pytest.approx(TRIANGLE_PRICES)
    [ending] = audit(read_journal(tmp_path / "journal.db")).endings
    assert ending.outcome.payment.tolist() == [party.payment for party in result.participants]


@pytest.mark.parametrize(
    ("fault", "in_process"),
    [(fault, True) for fault in FAULTS]
    + [(fault, False) for fault in sampled(["raises", "hangs", "nan"], FAULTS)],
)
def test_the_market_goes_on_without_a_faulty_producer(fault, in_process):
    result = nashgrid.run(faulty_triangle(fault, on_absence="continue"), in_process=in_process)
    assert FAULTS[fault] in result.dropped["g3"]
    # Alone, g2 makes the 80 MW at 30 + 0.08·80.
    assert result.dispatch_mw == pytest.approx({"g1": 120, "g2": 80, "load2": -20, "load3": -180})
    assert result.prices["2"] == pytest.approx(36.4)


def test_by_default_it_aborts_and_only_the_launcher_hears_the_details(run, tmp_path):
    result = run(faulty_triangle("raises"), out=tmp_path)
    assert (result.status, result.participants) == ("aborted", ())
    assert result.reason.startswith("g3 ") and "31.4" in result.reason
    assert b"my cost is" not in (tmp_path / "journal.db").read_bytes()


def test_the_round_limit_names_who_is_still_moving(run):
    result = run(triangle(max_rounds=2))
    assert (result.status, result.rounds, result.participants) == ("not_converged", 2, ())
    assert "still moving: g" in result.reason


class Mismatched:
    def value(self, mw):
        return 5 * mw

    def marginal(self, mw):
        return 50


@pytest.mark.parametrize("cost", [PiecewiseLinear(((0, 0), (1, 200), (125, 1500))), Mismatched()])
def test_a_cost_that_would_void_the_certificate_is_bad_input(cost):
    with pytest.raises(nashgrid.InputError, match=r"g2 .*not convex"):
        nashgrid.run(triangle().with_producer("g2", cost=cost), in_process=True)


@pytest.mark.parametrize(
    "option", [{"tolerance": "1e-6"}, {"seed": 1.5}, {"losses": "no"}, {"mechanism": 3}]
)
def test_an_option_of_the_wrong_type_is_named(option):
    with pytest.raises(nashgrid.InputError, match=f"{min(option)} must be"):
        nashgrid.run(triangle(), in_process=True, **option)


def test_outputs_a_hair_apart_do_no_harm():
    class Splitting(Strategy):
        def __init__(self):
            self.outputs = [1e-320, 5e-324, 0.0]

        def answer(self, position, posed, turn):
            honest = super().answer(position, posed, turn)
            return replace(honest, mw=self.outputs.pop()) if self.outputs else honest

    result = nashgrid.run(triangle().with_producer("g2", strategy=Splitting()), in_process=True)
    assert result.dispatch_mw == pytest.approx(TRIANGLE_MW)


def test_a_concave_cost_is_bad_input(run):
    with pytest.raises(nashgrid.InputError, match=r"g2 .*not convex"):
        run(triangle().with_producer("g2", cost=Polynomial((0, 30, -0.01))))


def test_a_script_goes_on_past_an_infeasible_period(run):
    periods = (
        Period("plain"),
        Period("too much", load_scale=3),
        Period("g3 away", hours=0.25, absent=("g3",)),
        Period("g3 fixed", ranges_mw={"g3": (10, 10)}),
        Period("line out", lines_out=("b",)),
        Period("g1 dearer", lines_out=("b",)),
        Period("too few", absent=("g2", "g3", "load2")),
        Period("last", lines_out=("b",)),
    )
    scenario = triangle()
    dearer = replace(scenario.producers["g1"], cost_changes={5: Polynomial((0, 34))})
    scenario = replace(
        scenario,
        agenda=replace(scenario.agenda, periods=periods),
        producers={**scenario.producers, "g1": dearer},
    )
    result = run(scenario)
    assert result.status == "infeasible" and result.reason.startswith("too much: ")
    assert [period.prices.get("2") for period in result.periods] == pytest.approx(
        [33.2, None, 36.4, 35.6, 14, 34, None, 34]
    )


def test_each_hour_of_the_day_equals_that_hour_alone(run):
    day = nashgrid.load("day")
    hours = run(day).periods
    assert len(hours) == 24
    for k, (period, hour) in enumerate(zip(day.agenda.periods, hours, strict=True)):
        producers = {
            n: replace(p, cost=p.cost_in(k), cost_changes={}) for n, p in day.producers.items()
        }
        alone = nashgrid.run(
            nashgrid.Scenario(replace(day.agenda, periods=(period,)), producers), in_process=True
        )
        assert hour.dispatch_mw == pytest.approx(alone.dispatch_mw, abs=1e-6)
        assert hour.prices == pytest.approx(alone.prices, abs=1e-6)
        payments = [party.payment for party in alone.participants]
        assert [party.payment for party in hour.participants] == pytest.approx(payments, abs=1e-5)

"""An owner's side of negotiated vcg, and how one frame carries a plant's quotes in every market.

A *bundle* is a quote whose advice holds those quotes as arrays. Any other quote asks for a
*report*: its message has the plant's real output and then its others, and the answer adds what each
of the others would cost beyond the real one.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from mechanisms.arrays import Fields, floats, scalar, vector
from mechanisms.errors import BadMessage
from mechanisms.exchange import ON_STEP, SILENCE, WANTS, Answer, Call, Message, Quote
from mechanisms.interface import Seat
from mechanisms.model.costs import Supply
from mechanisms.model.exposure import Shown

_QUOTE_FIELDS = ("mw", "price", "stiffness", "slack_mw", "direction_only")


class ParallelSeat(Seat):
    def answer(self, supply: Supply, quote: Quote) -> Answer:
        """To one quote of a bundle."""
        return Answer(SILENCE, *self.wanted_mw(supply, quote))

    def reply(
        self,
        quote: Quote,
        answer: Callable[[Quote], Answer],
        cost_difference: Callable[[float, float], float],
    ) -> Answer:
        """To a bundle or to a request for a report, from a strategy's two methods."""
        if quote.advice:
            return bundled_answers([*map(answer, quotes_in(quote))], self.brief.min_mw)
        outputs_mw = quote.message.quantities
        if not 0 < len(outputs_mw) == len(set(outputs_mw.tolist())):
            raise BadMessage("a report must be asked on one output or more, each named once")
        real_mw, *others_mw = outputs_mw.tolist()
        differences = floats(*(float(cost_difference(real_mw, mw)) for mw in others_mw))
        return Answer(Message(outputs_mw, differences), real_mw)

    def disclosed(self, quote: Quote, answer: Answer) -> Iterator[Shown]:
        if quote.advice:
            quotes = quotes_in(quote)
            for own, said in zip(quotes, answers_in(answer, len(quotes)), strict=True):
                yield from super().disclosed(own, said)
        yield from mean_marginals(answer.message)

    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        """The payment rests on the others' reports, which no owner is shown."""
        if not len(message.quantities):
            raise BadMessage("a report must begin with the real output")
        return message.quantities.item(0), scalar(view, "payment")

    def gain_bound(self, supply: Supply, call: Call) -> float:
        """The most that it gives up, as a price taker, in any of the markets."""
        outputs_mw, gain = vector(call.view, "outputs_mw"), 0.0
        prices = vector(call.view, "prices", len(outputs_mw))
        for mw, price in zip(outputs_mw.tolist(), prices.tolist(), strict=True):
            possible_mw = min(max(mw, supply.min_mw), supply.max_mw)
            gain = max(supply.regret(price, possible_mw) + abs(price * (mw - possible_mw)), gain)
        return gain


def mean_marginals(report: Message) -> Iterator[Shown]:
    """Between two outputs, as a point at their middle, where it lies if the cost is quadratic."""
    values = zip(report.quantities.tolist(), [0.0, *report.prices.tolist()], strict=False)
    for (from_mw, before), (to_mw, after) in pairwise(sorted(values)):
        yield Shown((from_mw + to_mw) / 2, (after - before) / (to_mw - from_mw))


def bundled_quotes(quotes: Sequence[Quote]) -> Quote:
    rows = [(q.mw, q.price, q.stiffness, q.slack_mw, q.direction_only) for q in quotes]
    columns = np.array(rows, np.float64).reshape(len(rows), len(_QUOTE_FIELDS)).T.copy()
    return Quote(advice=dict(zip(_QUOTE_FIELDS, columns, strict=True)))


def quotes_in(bundle: Quote) -> list[Quote]:
    count = len(vector(bundle.advice, "mw"))
    columns = [vector(bundle.advice, name, count).tolist() for name in _QUOTE_FIELDS]
    if min(columns[2] + columns[3], default=0) < 0:
        raise BadMessage("a quote has a negative stiffness or slack")
    return [
        Quote(mw, price, stiffness, slack_mw, direction_only=bool(direction_only))
        for mw, price, stiffness, slack_mw, direction_only in zip(*columns, strict=True)
    ]


def bundled_answers(answers: Sequence[Answer], min_mw: float) -> Answer:
    """The bundle's own `mw` says nothing, but like any answer's it must be within the range."""
    report = {
        "mw": floats(*(float(own.mw) for own in answers)),
        WANTS: floats(*(own.report[WANTS][0] if WANTS in own.report else 0 for own in answers)),
        ON_STEP: floats(*(ON_STEP in own.report for own in answers)),
    }
    return Answer(SILENCE, min_mw, report)


def answers_in(bundle: Answer, count: int) -> list[Answer]:
    """Raises BadMessage unless it answers `count` quotes."""
    answers, names = [], ("mw", WANTS, ON_STEP)
    columns = (vector(bundle.report, name, count).tolist() for name in names)
    for mw, wants, is_on_step in zip(*columns, strict=True):
        report = {WANTS: floats(wants)} if wants else {ON_STEP: floats(1)} if is_on_step else {}
        answers.append(Answer(SILENCE, mw, report))
    return answers

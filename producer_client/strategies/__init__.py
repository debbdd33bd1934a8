"""The strategies that ship, by the name that a scenario gives them."""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module

from producer_client.strategy import Strategy

_PLACES = {
    "honest": "strategy:Strategy",
    "markup": "strategies.offer:Markup",
    "withholding": "strategies.offer:Withholding",
    "best-response": "strategies.best_response:BestResponse",
    "learner": "strategies.learner:Learner",
    "claim": "strategies.offer:Claim",
    "equilibrium-bid": "strategies.bidding:EquilibriumBid",
    "cournot-reply": "strategies.bidding:CournotReply",
    "offer": "strategies.offer:Offer",
    "manual": "strategies.manual:Manual",
}


class _Shipped(Mapping[str, Callable[..., Strategy]]):
    """Imports a class when it is asked for, so that a producer loads only its own."""

    def __getitem__(self, name: str) -> Callable[..., Strategy]:
        module, attribute = _PLACES[name].split(":")
        found: type[Strategy] = getattr(import_module(f"producer_client.{module}"), attribute)
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(_PLACES)

    def __len__(self) -> int:
        return len(_PLACES)


STRATEGIES: Mapping[str, Callable[..., Strategy]] = _Shipped()

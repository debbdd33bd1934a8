"""A participant's side of a market: its private cost, its strategy and its connection."""

from mechanisms.exchange import Answer, Call, CommitmentOffer, Message, Receipt, Turn
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial, Supply
from producer_client.producer import Producer
from producer_client.strategy import Position, Strategy

__all__ = [
    "Answer",
    "Call",
    "CommitmentOffer",
    "Cost",
    "Message",
    "PiecewiseLinear",
    "Polynomial",
    "Position",
    "Producer",
    "Receipt",
    "Strategy",
    "Supply",
    "Turn",
]

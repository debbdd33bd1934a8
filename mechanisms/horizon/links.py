"""Working with links: the linear limits that assets put on the plants of a horizon."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.errors import Infeasible
from mechanisms.exchange import LARGEST_NUMBER, Link
from mechanisms.model.assets.plant import ROUND_OFF, Participant


def binding(links: Iterable[Link], plants: Sequence[Participant]) -> Iterator[Link]:
    """Those that could bind, with fixed plants moved into the bounds. Raises Infeasible."""
    for link in links:
        terms, fixed, least, most = {}, 0.0, 0.0, 0.0
        for n, coefficient in zip(link.plants, link.coefficients, strict=True):
            ends = coefficient * plants[n].min_mw, coefficient * plants[n].max_mw
            if ends[0] == ends[1]:
                fixed += ends[0]
            else:
                terms[n], least, most = coefficient, least + min(ends), most + max(ends)
        low, high = link.low - fixed, link.high - fixed
        noise = ROUND_OFF * (1 + abs(fixed))
        if most < low - noise or least > high + noise:
            raise Infeasible(f"no output within its range keeps {link.name}")
        if terms and (least < low or most > high):
            yield Link(
                link.name, tuple(terms), tuple(terms.values()), min(low, most), max(high, least)
            )


def broken_link(links: Sequence[Link], ranges_mw: Mapping[int, tuple[float, float]]) -> Link | None:
    """A link that no outputs within these ranges can keep along with the rest, if there is one."""
    from scipy.optimize import linprog

    place = {n: k for k, n in enumerate(ranges_mw)}
    table = np.zeros((len(links), len(place)))
    for row, link in zip(table, links, strict=True):
        row[[place[n] for n in link.plants]] = link.coefficients
    bounds = np.array([[link.high for link in links], [-link.low for link in links]]).ravel()
    eased, is_bounded = -np.eye(len(links)), bounds < LARGEST_NUMBER
    found = linprog(
        np.repeat([0.0, 1.0], [len(place), len(links)]),
        np.block([[table, eased], [-table, eased]])[is_bounded],
        bounds[is_bounded],
        bounds=[*ranges_mw.values(), *[(0.0, None)] * len(links)],
    )
    if found.x is None or (excess := found.x[len(place) :]).max() <= 1e-6:
        return None
    return links[int(excess.argmax())]


def is_operating_limit(link: Link) -> bool:
    """False for what only keeps energy from being made or lost: a DC line, or a store's level."""
    return link.name.startswith(("the ramp ", "the energy budget ", "the final ", "the least "))


def link_levels(links: Sequence[Link], mw: Floats) -> list[float]:
    return [float(np.dot(link.coefficients, mw[list(link.plants)])) for link in links]


def link_charges(links: Sequence[Link], prices: Floats, mw: Floats) -> tuple[Floats, Floats]:
    """In $: what the links charge each plant for a MW, and by link, multiplier times slack."""
    charges, slacks = np.zeros(len(mw)), np.zeros(len(links))
    for k in np.flatnonzero(prices).tolist():
        link, price = links[k], prices[k]
        np.add.at(charges, list(link.plants), price * np.array(link.coefficients))
        [level] = link_levels([link], mw)
        slacks[k] = abs(price * ((link.high if price > 0 else link.low) - level))
    return charges, slacks

"""A plan for a chain, and the limits on its size and work."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..chain import Model
from ..flow import MOST_STATES, RAREST, Flow

# Limits on the entries of a chain, and on the multiplications of following it.
MOST_ENTRIES, MOST_WORK = 5e6, 4e9
TOO_LARGE = "the chain would be too large"
NEVER_FORGETS = "the counter never forgets, and " + TOO_LARGE
TOO_LONG = "the fault's profile changes for too many samples"


class Plan(NamedTuple):
    """Builds the model at each of its resolutions. No alarm can come before sample `earliest`.

    A model that is not `positive` can lose a tiny probability altogether. A plan with an
    `obstacle` is sound, but may run out of work or memory and so leave the limits wide.
    """

    build: Callable[[int], Model | Flow]
    resolutions: int
    earliest: int = 1
    positive: bool = True
    planar: bool = False
    cost: float = 0.0
    obstacle: str | None = None


def too_long(profile_cost: float) -> str | None:
    return TOO_LONG if profile_cost > 1.5 * MOST_WORK else None


def in_the_plane(
    build: Callable[[int], Flow], resolutions: int, earliest: int, patient: bool
) -> Plan:
    flow, most = build(1), MOST_WORK * (4.0 if patient else 0.5)
    obstacle = None if flow.size < MOST_STATES and flow.cost < most else TOO_LARGE
    if obstacle and flow.size < MOST_STATES and flow.cost - flow.profile_cost < most:
        obstacle = TOO_LONG
    if not flow.rarity**2 / 2 < -np.log(RAREST):
        obstacle = "an alarm is too rare for a chain in the plane"
    return Plan(
        build,
        resolutions,
        earliest,
        positive=False,
        planar=True,
        cost=min(flow.cost, most),
        obstacle=obstacle,
    )

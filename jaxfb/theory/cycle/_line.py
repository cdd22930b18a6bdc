"""The time to live along a given spike train (D 26), for a line that carries one impulse at a time.

There is one rule for ties: an impulse with the time to live s has arrived by a spike that comes t later if
t > s − slack. The slack is what rounding leaves open, so that a spike which the impulse caused does not precede it.
"""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

Times = TypeVar("Times", float, Array)
Train = TypeVar("Train", np.ndarray, Array)


def next_time_to_live(ttl: Times, isi: Times, delay: Times, slack: Times) -> Times:
    """That of the next ISI: the `delay` if the impulse has arrived, as the spike then enters the line, else s − t."""
    arrived = isi > ttl - slack
    return arrived * delay + (1 - arrived) * (ttl - isi)


def arrival_isi(times: Train, start: Train, ttl: Train, slack: Train) -> Train:
    """The index of the ISI in which an impulse arrives, if it has the time to live `ttl` at the spike `start`.

    This takes all the steps of `next_time_to_live` up to the arrival at once. An impulse that outlasts the spike
    `times` gets the index of the last spike.
    """
    earliest = times[start] + (ttl - slack)
    if isinstance(times, np.ndarray):
        return np.maximum(np.searchsorted(times, earliest, side="right") - 1, start)
    return jnp.maximum(jnp.searchsorted(times, earliest, side="right", method="sort") - 1, start)

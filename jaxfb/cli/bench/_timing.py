"""Timing one job at ever larger sizes."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

LEAST_GAIN = 1.1  # of a rate over those of all smaller sizes, while it has not levelled off
LEAST_SECONDS = 0.25  # a shorter run is too noisy to show that

Result = TypeVar("Result")


class Timing(NamedTuple):
    size: int
    rate: float  # units of work a second
    seconds: float  # the better of two warm runs
    compile_seconds: float  # what a first run took beyond that


def timed(function: Callable[..., Result], *arguments: int) -> tuple[float, Result]:
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result


def has_levelled_off(timings: Sequence[Timing]) -> bool:
    *smaller, last = timings
    return bool(smaller) and last.seconds >= LEAST_SECONDS and last.rate < LEAST_GAIN * max(one.rate for one in smaller)


def grow(work: Callable[[int], float], sizes: Sequence[int], longest: float, recompiles: bool) -> list[Timing]:
    """Time `work`, which returns how much it did, until its rate levels off or the next size would outlast `longest`.

    The `sizes` are a geometric series. The first of them compiles, and so does every other if the job `recompiles`.
    """
    timings: list[Timing] = []
    for size in sizes:
        first = timed(work, size)[0] if recompiles or not timings else 0.0
        seconds, done = min(timed(work, size), timed(work, size))
        timings.append(Timing(size, done / seconds, seconds, max(first - seconds, 0.0)))
        if has_levelled_off(timings) or seconds * sizes[1] / sizes[0] > longest:
            break
    return timings

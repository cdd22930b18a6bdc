"""What the name of a column, a variable or a sheet says about the numbers under it."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from ..._errors import BadValueError, quoted
from ._messages import listed
from ._recording import FileClock

TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec msecs millisecond milliseconds",
        "us": "us usec usecs microsecond microseconds",
        "ns": "ns nsec nsecs nanosecond nanoseconds",
    }.items()
    for spelling in spellings.split()
}

# These patterns match a whole name, in lower case and without its separators.
_TIME = re.compile(r"(spike|spk|event)?s?(times?|timestamps?)|t|ts|spkt|spikes?")
_SAMPLE = re.compile(r"(spike)?(time)?(in)?(samples?|frames?|steps?|ticks?)(index|indices|idx|number)?")
_INTERVAL = re.compile(r"isis?|(interspike)?intervals?")
_ID = r"(e?s)?(ids?|idx|index|indices|number|num|nr|no|name|labels?)?"
UNIT = re.compile(rf"(spike)?(unit|cluster|neuron|cell|sender|node|train){_ID}|gids?|clu|spkids?")
CHANNEL = re.compile(rf"(channel|chan|ch|electrode|tetrode){_ID}|ids?")
TRIAL = re.compile(rf"(stim|stimulus)?(trial|sweep|repeat|repetition|rep|epoch|presentation|episode){_ID}")
GROUP = re.compile(  # within which units are numbered
    r"(well|plate|dish|culture|slice|population|pop|probe|shank|tetrode|animal|subject"
    rf"|mouse|rat|monkey|session|recording|experiment|file){_ID}"
)
SUMMARY = re.compile(r"total|sum|mean|average|median|count|n|sd|std|sem|min|max")  # a spreadsheet's last rows
ROW_NUMBER = re.compile(r"|index|idx|id|row|n|no|nr|unnamed0|spike(number|index|no)?")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(f"({'|'.join(words.split())})s?")


# These match one word of a name.
_SIZES = "amp amplitude peak trough height width halfwidth energy snr duration mv uv"  # of one spike
SIZE = _any_of(_SIZES)
_MEASURE = _any_of(
    f"{_SIZES} pc pca feature waveform wave wf wvf snippet template "
    "shape depth x y z pos position xpos ypos speed velocity lfp eeg emg voltage volt vm v potential current "
    "trace signal raw count rate psth hist histogram bin binned edge quality score weight phase inspk"
)
_SETTING = _any_of(
    "param parameter par setting config cfg option opt info meta metadata hdr header note readme summary stat "
    "fs sr srate sampling samplerate freq frequency hz band bandpass passband filter cutoff threshold thr thresh gain "
    "window win range timerange limit lim dt date version seed map coord coordinate geometry contrast orientation angle"
)
EVENT = _any_of(
    "stim stimulus stimuli onset offset trigger trig ttl event evt marker cue reward lick tone laser opto pulse "
    "flash start stop end allfile trial epoch sync frame behavior behaviour"
)
STATE = _any_of(  # what changes while one neuron is recorded
    "condition cond stim stimulus state drug treatment dose burst bursting block run period task flag type"
)
_SPIKES = _any_of("spike spk spiketime spktime spiketrain st")
_NEURON = _any_of("unit cell neuron cluster sig su mu mua train ch chan channel electrode tt n")
VOLTAGE = _any_of("v vm voltage potential lfp current trace signal")


@functools.lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """The words of `spikeTimes_ms`, `Time (µs)` and the like, in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold().replace("μ", "u")))


def is_named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch("".join(words(name))))


def names_ids(name: str) -> bool:
    """Whether it says which unit, channel or trial each spike is from."""
    return any(is_named(pattern, name) for pattern in (UNIT, CHANNEL, TRIAL))


@functools.lru_cache(4096)
def mentions(pattern: re.Pattern[str], name: str) -> bool:
    """Whether one word of the name matches."""
    return any(pattern.fullmatch(part) for word in words(name) for part in re.split(r"\d+", word))


def names_a_measure(name: str) -> bool:
    """Whether it is something measured of a spike or beside it, such as an amplitude."""
    return mentions(_MEASURE, name) and not names_a_neuron(name)


def names_spikes(name: str) -> bool:
    return mentions(_SPIKES, name)


@functools.lru_cache(4096)
def names_a_neuron(name: str) -> bool:
    """Whether it is one of a series, such as `unit3`, `cell_a` or `sig001a`."""
    found = re.fullmatch(r"([a-z]+?) ?(\d[\d ]*[a-z]?| [a-z])", " ".join(words(name)))
    return bool(found and _NEURON.fullmatch(found[1]))


def names_something_else(name: str) -> bool:
    """Whether it names a measure, a setting or the times of other events, and so no spike train."""
    if names_a_neuron(name) or re.fullmatch(r"[a-zA-Z][\d_]*", name):  # one letter may stand for anything
        return False
    if names_spikes(name):
        return names_a_measure(name) and not mentions(_TIME, words(name)[-1])
    if mentions(_NEURON, name):
        return mentions(_MEASURE, name) or mentions(_SETTING, name)
    return any(mentions(pattern, name) for pattern in (_MEASURE, _SETTING, EVENT))


@functools.lru_cache(4096)
def family(name: str) -> str:
    """What `unit1` shares with `unit12`, `cell_a` with `cell_b`, and `a` with `b`."""
    return re.sub(r"(?<![a-zA-Z])[a-zA-Z]$|(?<=[a-z])[A-Z]$", "", re.sub(r"\d+", "#", name))


def spelling_free(label: str) -> str:
    """The label without what people vary when they type it again: case, leading zeros and separators."""
    label = re.sub(r"(?<![\d.,])0+(?=\d)", "", unicodedata.normalize("NFKC", label).casefold())
    return re.sub(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _-]+(?=[^\W\d_])", "", label)


def time_unit_named(name: str) -> str | None:
    """The key of `PER_SECOND` that `name` spells, as 'µs' and 'msec' do."""
    return TIME_UNITS.get(" ".join(words(name)))


def clock_named(name: str) -> FileClock | None:
    """What a name such as `time_ms`, `ISI (s)` or `sample` says; None if it does not name spike times."""
    parts, origin = words(name), f"the name {quoted(name)}"
    unit = TIME_UNITS.get(parts[-1]) if parts else None
    if unit:
        parts = parts[:-2] if parts[-2:-1] == ("in",) else parts[:-1]
    stem = "".join(parts)
    if _TIME.fullmatch(stem) or (unit and not stem):
        return FileClock(origin, unit)
    if _INTERVAL.fullmatch(stem):
        return FileClock(origin, unit, intervals=True)
    if unit is None and _SAMPLE.fullmatch(stem):
        return FileClock(origin, samples=True)
    return None


def clock_of(name: str) -> FileClock:
    """What the name of a known train says. It may have any stem, as `Zeit [ms]` does."""
    if clock := clock_named(name):
        return clock
    ends_in_a_unit = words(name) and re.search(r"[(\[]\s*\w+\s*[)\]]$|_\w{2,}$|_[sS]$", name)
    return FileClock(f"the name {quoted(name)}", TIME_UNITS.get(words(name)[-1]) if ends_in_a_unit else None)


def shared_clock(names: Sequence[str], remedy: str) -> FileClock:
    """The clock that the names of several trains agree on."""
    clocks = [clock_of(name) for name in dict.fromkeys(names)]
    if len(set(clocks)) > 1:
        raise BadValueError(f"the names {listed(dict.fromkeys(names))} suggest different kinds of values; {remedy}")
    return clocks[0] if clocks else FileClock()

"""What each parameter of the built-in parts means: its flat name, unit, range, label, help and first value.

A part's field refers to its entry here, and everything that presents, checks or fits a parameter reads that entry. The
entries stand apart from the classes because those need JAX, which `jaxfb --help` must not wait for.
"""

import dataclasses
import enum
from typing import Any

# A float, a float64 NumPy array (a sweep), or a tracer under a JAX transformation.
Parameter = Any
Mask = Any  # True or False for each point of a sweep; a tracer under a JAX transformation


class Unit(enum.Enum):
    SECONDS = "s"
    HERTZ = "Hz"
    VOLTAGE = "voltage"  # any one unit, counted from rest
    NUMBER = ""

    @property
    def symbol(self) -> str:
        """What follows a number, if anything."""
        return "" if self is Unit.VOLTAGE else self.value


class Range(enum.Enum):
    """The valid values of a parameter, with the words that follow "must" in an error."""

    POSITIVE = "be above zero"
    NOT_NEGATIVE = "be zero or more"
    SHARE = "lie from 0 to 1"
    SIGNED = "be finite"

    def excludes(self, value: Parameter) -> Mask:
        if self is Range.POSITIVE:
            return value <= 0
        if self is Range.NOT_NEGATIVE:
            return value < 0
        if self is Range.SHARE:
            return (value < 0) | (value > 1)
        return value != value


class Section(enum.Enum):
    """The heading under which `--help` lists a flag."""

    BASIC = "The model"
    NEURON = "More of the neuron"
    INPUT = "More of the input"
    AUTAPSE = "More of the autapse"
    ADAPTATION = "Adaptation"


@dataclasses.dataclass(frozen=True)
class Declaration:
    """One continuous parameter. Its default bounds and its coordinate in a fit follow from its unit and its range."""

    name: str  # flat, as in flags, JSON rows and `Model.replace`
    unit: Unit
    range: Range
    label: str  # of an axis, without the unit
    section: Section
    first: float  # its value when it is free in a fit and not given; where possible, one that changes nothing
    help: str
    remedy: str = ""  # for a value outside the range
    bounds: tuple[float, float] | None = None  # the default in a fit, where the model has no scale for it
    below_threshold: bool = False  # whether it is a voltage that must lie below the neuron's threshold


@dataclasses.dataclass(frozen=True)
class Discrete:
    """A flag that cannot be swept or fitted: one of some `choices`, or without them a count."""

    name: str
    section: Section
    help: str
    choices: tuple[str, ...] = ()


# fmt: off
NEURON = Discrete("neuron", Section.BASIC, "lif is the leaky integrate-and-fire neuron.", ("binding", "lif", "perfect"))
TAU = Declaration(
    "tau", Unit.SECONDS, Range.POSITIVE, "τ", Section.BASIC, first=0.01,
    help="The time constant of LIF, or the memory of the binding neuron.",
)
THRESHOLD = Declaration(
    "threshold", Unit.VOLTAGE, Range.POSITIVE, "threshold", Section.BASIC, first=1.5,
    help="The voltage to exceed. Binding: the impulses needed to fire [2].",
    remedy="voltages count from rest, so a threshold of -55 mV over a rest of -70 mV is 15",
)
JUMP = Declaration(
    "jump", Unit.VOLTAGE, Range.POSITIVE, "jump", Section.BASIC, first=1.0,
    help="The voltage that an input impulse adds.",
)
RESET = Declaration(
    "reset", Unit.VOLTAGE, Range.SIGNED, "reset voltage", Section.NEURON, first=0.0, below_threshold=True,
    help="The voltage after a spike [0].",
)
DRIVE = Declaration(
    "drive", Unit.VOLTAGE, Range.SIGNED, "drive", Section.NEURON, first=0.0,
    help="LIF: the voltage to which a constant current pulls [0].",
)
REFRACTORY = Declaration(
    "refractory", Unit.SECONDS, Range.NOT_NEGATIVE, "refractory period", Section.NEURON, first=0.0,
    help="Time after a spike in which impulses are lost, unless --decay makes them outlast it [0ms].",
)

INPUT = Discrete("input", Section.INPUT, "The input stream [poisson].", ("poisson", "gamma", "lognormal"))
RATE = Declaration(
    "rate", Unit.HERTZ, Range.POSITIVE, "input rate", Section.BASIC, first=100.0,
    help="Mean rate of input impulses.",
)
SHAPE = Declaration(
    "shape", Unit.NUMBER, Range.POSITIVE, "input shape", Section.INPUT, first=2.0, bounds=(0.25, 50.0),
    help="Shape of gamma input; k for Erlang-k.",
)
INPUT_CV = Declaration(
    "input_cv", Unit.NUMBER, Range.POSITIVE, "input CV", Section.INPUT, first=1.0, bounds=(0.1, 4.0),
    help="CV of lognormal input intervals.",
)
JUMPS = Discrete("jumps", Section.INPUT, "Sizes of impulses [fixed].", ("fixed", "exponential"))
INHIBITION_RATE = Declaration(
    "inhibition_rate", Unit.HERTZ, Range.NOT_NEGATIVE, "inhibition rate", Section.INPUT, first=100.0,
    help="Rate of inhibitory Poisson impulses [none].",
)
INHIBITION_WEIGHT = Declaration(
    "inhibition_weight", Unit.VOLTAGE, Range.NOT_NEGATIVE, "inhibition weight", Section.INPUT, first=1.0,
    help="The voltage that each of them subtracts.",
    remedy="it is subtracted, so leave out the sign",
)

FEEDBACK = Discrete("feedback", Section.BASIC, "The kind of autapse [none].", ("none", "inhibitory", "excitatory"))
DELAY = Declaration(
    "delay", Unit.SECONDS, Range.NOT_NEGATIVE, "delay Δ", Section.BASIC, first=0.004,
    help="Time after which a spike returns through the autapse.",
)
WEIGHT = Declaration(
    "weight", Unit.VOLTAGE, Range.NOT_NEGATIVE, "autapse weight", Section.AUTAPSE, first=0.0,
    help="The voltage that the returning impulse subtracts or adds.",
    remedy="the kind of feedback gives it its sign",
)
SHUNT = Declaration(
    "shunt", Unit.NUMBER, Range.SHARE, "autapse shunt", Section.AUTAPSE, first=1.0,
    help="Inhibitory: the share of the voltage that it removes [1; 0 with --weight].",
    remedy="it is the share of the voltage removed",
)
REVERSAL = Declaration(
    "reversal", Unit.VOLTAGE, Range.SIGNED, "autapse reversal", Section.AUTAPSE, first=0.0, below_threshold=True,
    help="Inhibitory: in place of --weight, the voltage toward which --shunt pulls [0].",
)
DECAY = Declaration(
    "decay", Unit.SECONDS, Range.POSITIVE, "autapse decay", Section.AUTAPSE, first=0.004,
    help="The impulse lasts, and fades with this time constant [it acts at once]. Needs --weight, or --shunt below 1.",
    remedy="leave it out for an impulse that acts at once",
)
RELEASE = Declaration(
    "release", Unit.NUMBER, Range.SHARE, "release probability", Section.AUTAPSE, first=1.0,
    help="The chance that an impulse acts when it arrives [1].",
    remedy="it is a probability",
)
DEPRESSION = Declaration(
    "depression", Unit.NUMBER, Range.SHARE, "depression", Section.AUTAPSE, first=0.0,
    help="The share of the efficacy that an impulse uses up [0]. Needs --recovery.",
    remedy="it is the share of the efficacy that an impulse uses up",
)
RECOVERY = Declaration(
    "recovery", Unit.SECONDS, Range.POSITIVE, "recovery time", Section.AUTAPSE, first=0.1,
    help="The time constant with which the efficacy returns after --depression.",
)
CAPACITY = Discrete("capacity", Section.AUTAPSE, "Impulses that can be on their way back at once [1].")

ADAPTATION_DECAY = Declaration(
    "adaptation_decay", Unit.SECONDS, Range.POSITIVE, "adaptation decay", Section.ADAPTATION, first=0.02,
    help="Every spike inhibits the neuron, and that fades with this time constant [none]. Needs a weight or a shunt.",
)
ADAPTATION_WEIGHT = Declaration(
    "adaptation_weight", Unit.VOLTAGE, Range.NOT_NEGATIVE, "adaptation weight", Section.ADAPTATION, first=0.0,
    help="The voltage that it subtracts in all.",
    remedy="it is subtracted, so leave out the sign",
)
ADAPTATION_SHUNT = Declaration(
    "adaptation_shunt", Unit.NUMBER, Range.SHARE, "adaptation shunt", Section.ADAPTATION, first=0.0,
    help="The share of the voltage that it removes in all; below 1.",
    remedy="it is the share of the voltage removed",
)
ADAPTATION_REVERSAL = Declaration(
    "adaptation_reversal", Unit.VOLTAGE, Range.SIGNED, "adaptation reversal", Section.ADAPTATION, first=0.0,
    below_threshold=True,
    help="In place of --adaptation-weight, the voltage toward which the shunt pulls [0].",
)
# fmt: on

# By flat name, in the order above, which is that of `--help` and of the axes of a grid on the command line.
FLAGS = {entry.name: entry for entry in list(globals().values()) if isinstance(entry, Declaration | Discrete)}
DECLARATIONS = {name: entry for name, entry in FLAGS.items() if isinstance(entry, Declaration)}


def unit_of(name: str) -> str:
    """The symbol of the unit that goes with a flat name: "s", "Hz", or "" for any other."""
    return DECLARATIONS[name].unit.symbol if name in DECLARATIONS else ""

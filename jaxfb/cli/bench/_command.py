"""`jaxfb bench`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import click

from ...model._parameters import NEURON
from .._gpus import advise_on_unused_gpu
from .._help import Command
from .._output import Output, output_options, progress_bar
from .._table import aligned
from .._units import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRECISIONS = ("single", "double")
HEADINGS = {
    "simulate": {
        "neuron": "neuron",
        "precision": "precision",
        "neurons": "neurons",
        "events_per_second": "events/s",
        "isis_per_second": "ISIs/s",
    },
    "time_to_live": {"precision": "precision", "batch": "batch", "solves_per_second": "f(s) solves/s"},
}
TIMES = {"seconds": "run (s)", "compile_seconds": "compile (s)"}


@click.command("bench", cls=Command)
@click.option("--neuron", "neurons", type=click.Choice(NEURON.choices), multiple=True, help="Only this neuron.")
@click.option("--precision", "precisions", type=click.Choice(PRECISIONS), multiple=True, help="Only this precision.")
@click.option("--longest", type=Quantity("s"), default="1s", help="Sizes grow until one run would take longer [1s].")
@output_options
def command(neurons: tuple[str, ...], precisions: tuple[str, ...], longest: float, output: Output) -> None:
    """Measure the speed of the simulator and the theory on this machine.

    Each neuron of an ensemble gives 1,000 ISIs, with histogram and error bars. Run it with nothing else running.

    \b
    Examples:
      jaxfb bench --plot bench.png --out bench.json
      jaxfb bench --neuron lif --precision single --longest 5s
    """
    if not 0 < longest <= 3600:
        raise click.UsageError(f"--longest must be above zero and at most 3600s, got {longest:g}s")
    advise_on_unused_gpu()
    from ...simulation.storage._archive import versions
    from ._measurements import hardware, simulator_rows, solver_rows

    precisions = tuple(dict.fromkeys(precisions or PRECISIONS))
    kinds = dict.fromkeys(neurons or NEURON.choices)
    series = [simulator_rows(neuron, precision, longest) for neuron in kinds for precision in precisions]
    series += [solver_rows(precision, longest) for precision in precisions]
    rows, machine = [], {"hardware": hardware(), "versions": versions()}
    title = _describe(hardware(), versions())
    with progress_bar("measuring") as progress:
        for done, measured in enumerate(series, 1):
            rows += [{**row, **machine} for row in measured]
            progress(done / len(series))

    def figure() -> "Figure":
        from ...plots._bench import speeds

        return speeds(rows, title)

    tables = [_table([row for row in rows if row["benchmark"] == name], HEADINGS[name] | TIMES) for name in HEADINGS]
    output.emit(rows, "\n\n".join([title, *tables]), figure)


def _describe(hardware: Mapping[str, str | int], versions: Mapping[str, str]) -> str:
    accelerator = "" if hardware["device"] == "cpu" else f"{hardware['devices']} × {hardware['device']}; "
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    return f"{accelerator}{hardware['processor']}, {hardware['cores']} cores\n{libraries}"


def _table(rows: Sequence[Mapping[str, object]], headings: dict[str, str]) -> str:
    def cell(value: object) -> str:
        return f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else str(value)

    return aligned([list(headings.values()), *([cell(row[name]) for name in headings] for row in rows)])

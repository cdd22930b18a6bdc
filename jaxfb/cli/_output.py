"""Where a command's results go: a table or JSON on standard output, a file of rows, and a figure."""

import contextlib
import dataclasses
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .._errors import quoted
from .._files import check_writable
from ._options import Decorator, bundle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._tables import Row

ENDINGS = {"--out": (".csv", ".json", ".npz"), "--plot": (".png", ".pdf", ".svg", ".eps", ".ps")}
QUIET_SECONDS = 2.0  # a run shorter than this shows no progress


@dataclasses.dataclass(frozen=True)
class Output:
    json: bool = False
    out: str | None = None
    plot: str | None = None

    def check(self, **others: str | None) -> "Output":
        """Refuse, before any work, paths that cannot be written or that are also `others`, by flag name."""
        taken = {os.path.realpath(path): f"--{name}" for name, path in others.items() if path is not None}
        for name, path in (("--out", self.out), ("--plot", self.plot)):
            if path is None:
                continue
            if Path(path).suffix.lower() not in ENDINGS[name]:
                raise click.UsageError(f"{name} {quoted(path)} must end in one of {', '.join(ENDINGS[name])}")
            if (other := taken.setdefault(os.path.realpath(path), name)) != name:
                raise click.UsageError(f"{name} and {other} both name {quoted(path)}; give each its own file")
            check_writable(path, name)
        return self

    def emit(
        self,
        rows: Sequence["Row"],
        text: str,
        figure: Callable[[], "Figure"],
        save: Callable[[str], None] | None = None,
    ) -> None:
        """Print `text` or `rows`; write `rows`, or call `save`; draw `figure()`. No failure stops the rest."""
        from .._tables import as_json, write_rows

        def draw(path: str) -> None:
            from ..plots._style import save

            save(figure(), path)

        with contextlib.ExitStack() as steps:  # run last to first
            if self.plot:
                steps.callback(draw, self.plot)
            if self.out:
                steps.callback(save or (lambda path: write_rows(path, rows)), self.out)
            printed = as_json(rows) if self.json else text.rstrip("\n") + "\n"
            click.echo(printed, sys.stdout, nl=False)  # left to itself, click writes UTF-8 to an ASCII terminal


def _options(checked: bool) -> Decorator:
    return bundle(
        "output",
        lambda **values: Output(**values).check() if checked else Output(**values),
        [
            click.option("--json", is_flag=True, help="Print a list of rows as JSON instead of the table."),
            click.option("--out", metavar="FILE", help="Write the results as .csv, .json or .npz."),
            click.option("--plot", metavar="FILE", help="Write a figure as .png, .pdf, .svg, .eps or .ps."),
        ],
        ["json", "out", "plot"],
    )


output_options = _options(checked=True)
unchecked_output_options = _options(checked=False)  # for a command in which only one of many processes writes


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A function of the share done. On standard error it draws a bar, or in a log a line for every tenth."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(*Progress.get_default_columns(), console=console, transient=True, redirect_stdout=False)
    task, began, tenths = bar.add_task(label, total=1), time.monotonic(), 0

    def report(share: float) -> None:
        nonlocal tenths
        bar.update(task, completed=share)
        if (elapsed := time.monotonic() - began) < QUIET_SECONDS or share >= 1:
            return
        if console.is_terminal:
            bar.start()
        elif int(10 * share) > tenths:
            tenths = int(10 * share)
            click.echo(f"{label}: {share:.0%} after {elapsed:.0f} s", err=True)

    try:
        yield report
    finally:
        if console.is_terminal:
            bar.stop()

"""The `jaxfb` command as a process of its own, which `python -m jaxfb` starts too."""

import gc
import sys

from .cli import main
from .cli._environment import set_up


def run() -> None:
    """Run the command and exit. The garbage collector is held back, since it would take much of a short run."""
    gc.set_threshold(200_000)  # new objects between two searches for cycles; JAX makes very many as it loads
    set_up()
    status = main()
    gc.freeze()  # no last search at exit
    sys.exit(status)


if __name__ == "__main__":
    run()

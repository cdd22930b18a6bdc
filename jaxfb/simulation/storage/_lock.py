"""Keeping a second run away from a checkpoint that is in use."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..._errors import BadValueError
from ..._files import PathLike


@contextlib.contextmanager
def sole_use(checkpoint: PathLike) -> Iterator[None]:
    """Lock a hidden file beside the checkpoint, which cannot be locked itself because every save replaces it.

    The system lifts the lock when the process ends, however it does. `filelock` would leave its file behind.
    """
    target = Path(os.path.realpath(checkpoint))
    path = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666)) as file:
            if not _lock(file.fileno()):
                raise BadValueError(
                    f"checkpoint: another run is using {target}, which is left as it is; "
                    "wait for that run to end, or name another file"
                )
            if os.fstat(file.fileno()).st_nlink:  # or else its last holder has just removed it
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        path.unlink()
                return


def _lock(descriptor: int) -> bool:
    """False if another holds the lock. Where there are no locks, as on some cluster file systems, nobody does."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True

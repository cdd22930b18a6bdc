"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ._errors import BadValueError, quoted

PathLike = str | os.PathLike[str]


def _draft(target: Path) -> Path:
    return target.with_name(f".jaxfb-{secrets.token_hex(6)}.tmp")


def check_writable(path: PathLike, name: str) -> None:
    """Refuse, before any work is done, a path that `atomic_write` could not write."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(0, "it is read-only")
        draft = _draft(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise BadValueError(
            f"{name}: cannot write {quoted(os.fspath(path))} ({error.strerror}); "
            "name a file in a writable folder that exists"
        ) from None


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    draft = _draft(target)
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"cannot write {quoted(os.fspath(path))} ({error.strerror or error}); "
            "any earlier file is left as it was. Free some space or choose another path",
        ) from None
    finally:
        draft.unlink(missing_ok=True)

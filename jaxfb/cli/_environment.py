"""What the `jaxfb` command asks of JAX before that loads. A program that imports jaxfb gets none of it."""

import contextlib
import hashlib
import os
import platform
import re
from collections.abc import Mapping
from pathlib import Path

import platformdirs

from .._miscompilation import safe_xla_flags

CACHE_BYTES = 2**28  # for each kind of CPU; the kernels that were used longest ago go first
LEAST_COMPILE_SECONDS = 0.05  # a kernel that compiles faster is not kept
DAMAGED = "Error reading persistent compilation cache"
UNWRITABLE = "Error writing persistent compilation cache"


def _processor() -> str:
    """A name for this kind of CPU. Machines may share a home folder, and a kernel uses all of its CPU's features."""
    description = platform.machine()
    try:
        with open("/proc/cpuinfo") as listing:
            lines = re.findall(r"^(?:model name|flags|Features).*", listing.read(8192), re.MULTILINE)
        description += "".join(lines[:2])
    except OSError:
        description += platform.processor()
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def cache_folder(environment: Mapping[str, str]) -> Path | None:
    """Where compiled kernels are kept between runs, or None if that is turned off or left to JAX's own setting."""
    choice = environment.get("JAXFB_CACHE", "")
    if choice.lower() in ("off", "0", "false", "no") or (not choice and "JAX_COMPILATION_CACHE_DIR" in environment):
        return None
    return Path(choice or platformdirs.user_cache_dir("jaxfb", appauthor=False)) / f"kernels-{_processor()}"


def _restore_access_times(folder: Path) -> None:
    """JAX 0.10 stores nothing while a kernel lacks the file of its last use. An empty one counts as the oldest."""
    for kernel in folder.glob("*-cache"):
        if not (last_use := folder / f"{kernel.name.removesuffix('-cache')}-atime").exists():
            last_use.touch()


def set_up() -> None:
    """Avoid a miscompilation, keep compiled kernels, and take a GPU's memory as needed, since others may share it."""
    os.environ["XLA_FLAGS"] = safe_xla_flags(os.environ.get("XLA_FLAGS", ""))
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if (folder := cache_folder(os.environ)) is None:
        return
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        foreign = hasattr(os, "getuid") and folder.stat().st_uid != os.getuid()  # its kernels would run as our code
        if foreign or not os.access(folder, os.W_OK):
            return
        _restore_access_times(folder)
    except OSError:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(CACHE_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", str(LEAST_COMPILE_SECONDS))


def is_about_cache(warning: Warning | str) -> bool:
    """Whether JAX warns of its cache, which costs only a compilation. A damaged one is emptied, so that it heals."""
    if str(warning).startswith(DAMAGED) and (folder := cache_folder(os.environ)):
        with contextlib.suppress(OSError):
            for entry in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
                entry.unlink()
    return str(warning).startswith((DAMAGED, UNWRITABLE))

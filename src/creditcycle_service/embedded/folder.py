"""A data folder, used by one set of servers at a time."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from creditcycle_service.errors import SetupError

_RUN_PREFIX = "creditcycle-run-"


class FolderInUseError(SetupError):
    """Another process runs the servers of this folder."""


@dataclass(frozen=True)
class Folder:
    data: Path
    run: Path
    """Holds the sockets. Their paths end at about 100 bytes, so it is not under `data`."""
    servers_lock: int
    """A descriptor for the servers to inherit: while any of them lives, the lock is held."""


def default_data_dir() -> Path:
    base = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return Path(base) / "creditcycle"


def run_folder(data: Path) -> Path:
    """Where the sockets of a folder's running servers are."""
    return (data / "run").readlink()


@contextmanager
def lock_folder(data: Path) -> Iterator[Folder]:
    data = data.expanduser().absolute()
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        owner, servers = (data / "owner.lock").open("a"), (data / "servers.lock").open("a")
    except OSError as error:
        raise SetupError(f"{data} cannot be the data folder: {error.strerror}.") from None
    with owner, servers:
        if not _lock(owner, seconds=0):
            raise FolderInUseError(f"Another creditcycle is already using {data}.")
        # The servers of an owner that was killed are still writing their last pages.
        if not _lock(servers, seconds=60):
            raise SetupError(f"The servers that last used {data} have not stopped.")
        _remove_run_folder(data)
        run = Path(tempfile.mkdtemp(prefix=_RUN_PREFIX, dir=_short_public_folder()))
        (run / "data").symlink_to(data)
        (data / "run").symlink_to(run)
        try:
            yield Folder(data, run, servers.fileno())
        finally:
            _remove_run_folder(data)


def _lock(file: IO[str], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        else:
            return True


def _short_public_folder() -> Path:
    """TMPDIR, unless it is too long or odd for a socket's URL, or closed to Postgres's user."""
    chosen = Path(tempfile.gettempdir()).resolve()
    plain = len(str(chosen)) <= 50 and all(c.isalnum() or c in "/_-." for c in str(chosen))
    reachable = os.geteuid() != 0 or all(
        p.stat().st_mode & 0o001 for p in (chosen, *chosen.parents)
    )
    return chosen if plain and reachable else Path("/tmp")


def _remove_run_folder(data: Path) -> None:
    if not (data / "run").is_symlink():
        return
    run = run_folder(data)
    # A copy of a data folder has the link too, but the folder that it names is not the copy's.
    if run.name.startswith(_RUN_PREFIX) and (run / "data").resolve() == data.resolve():
        shutil.rmtree(run, ignore_errors=True)
    (data / "run").unlink()

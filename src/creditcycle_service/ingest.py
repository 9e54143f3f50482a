"""Reads a large upload in a process of its own.

There it holds neither the API's interpreter lock nor, afterwards, its memory, and running out of
memory costs one request. The process ends by itself, also if the API dies first.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from creditcycle.data import Panel, PanelOptions, Upload, read_panel
from creditcycle.errors import InputError, LimitError, Problem
from creditcycle_service.errors import ApiError
from creditcycle_service.settings import MEBIBYTE

LARGE_BYTES = 8 * MEBIBYTE
MOST_RUNNING, MOST_WAITING = 2, 6

_PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"PAR1")
_USUAL_EXPANSION = 16

_running = threading.Semaphore(MOST_RUNNING)
_admitted = threading.Semaphore(MOST_RUNNING + MOST_WAITING)


def read_upload(tables: Mapping[str, Any], options: PanelOptions) -> Panel:
    """`read_panel` of a request's tables, which are lists of `Upload`s or of rows."""
    uploads = [
        (t, part) for t, parts in tables.items() for part in parts if isinstance(part, Upload)
    ]
    if sum(_unpacked_size(upload) for _, upload in uploads) < LARGE_BYTES:
        return read_panel(tables, options)
    with _turn(), tempfile.TemporaryDirectory(prefix="creditcycle-ingest-") as name:
        folder, files = Path(name), []
        for position, (table, upload) in enumerate(uploads):
            path = upload.content
            if isinstance(path, bytes):
                (folder / str(position)).write_bytes(path)
                path = folder / str(position)
            files.append((table, upload.name, str(path)))
        order = {"files": files, "options": options.model_dump(mode="json", exclude_defaults=True)}
        (folder / "order.json").write_text(json.dumps(order))
        command = [sys.executable, "-P", "-m", __name__, name]
        ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        return _outcome(folder, ended)


def _unpacked_size(upload: Upload) -> int:
    if isinstance(upload.content, bytes):
        return len(upload.content)
    with upload.content.open("rb") as file:
        packed = file.read(4).startswith(_PACKED)
    return upload.content.stat().st_size * (_USUAL_EXPANSION if packed else 1)


@contextmanager
def _turn() -> Iterator[None]:
    """Waiting takes one of the threads that answer requests, so only a few may wait."""
    if not _admitted.acquire(blocking=False):
        detail = "Too many large uploads are being read. Try again shortly."
        raise ApiError(503, detail, headers={"Retry-After": "15"})
    try:
        with _running:
            yield
    finally:
        _admitted.release()


def _outcome(folder: Path, ended: "subprocess.CompletedProcess[bytes]") -> Panel:
    if ended.returncode == -signal.SIGKILL:
        raise LimitError("Reading these files was stopped, probably for want of memory.")
    if ended.returncode:
        raise RuntimeError(f"Reading an upload failed: {ended.stderr.decode(errors='replace')}")
    if (folder / "panel").exists():
        return Panel.from_bytes((folder / "panel").read_bytes())
    refusal = json.loads((folder / "refusal.json").read_text())
    kind = LimitError if refusal["is_limit"] else InputError
    raise kind(refusal["message"], [Problem(**problem) for problem in refusal["problems"]])


def _carry_out(folder: Path) -> None:
    order = json.loads((folder / "order.json").read_text())
    tables: dict[str, list[Upload]] = {}
    for table, name, path in order["files"]:
        tables.setdefault(table, []).append(Upload(name, Path(path)))
    try:
        (folder / "panel").write_bytes(read_panel(tables, order["options"]).to_bytes())
    except InputError as error:
        refusal = {
            "is_limit": isinstance(error, LimitError),
            "message": str(error),
            "problems": [asdict(problem) for problem in error.problems],
        }
        (folder / "refusal.json").write_text(json.dumps(refusal))


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(5)
    _carry_out(Path(sys.argv[1]))

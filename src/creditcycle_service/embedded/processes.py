"""Child processes that do not outlive us, however we end."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Sequence
from typing import Any

# Its standard input is a pipe from us, which closes when we die, even by SIGKILL.
_GUARD = 'read -r _ || kill -s "$0" -- "-$1" 2>/dev/null'


class Child:
    """A server in a session of its own, so that Ctrl-C reaches us first and we stop it in order."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | os.PathLike[str]],
        *,
        stop_signal: signal.Signals = signal.SIGTERM,
        orphan_signal: signal.Signals = signal.SIGKILL,
        **options: Any,
    ) -> None:
        """Its group gets `orphan_signal` if we die. `options` are those of `subprocess.Popen`."""
        self.name = name
        self._command, self._options = command, options
        self._stop_signal, self._orphan_signal = stop_signal, orphan_signal.name.removeprefix("SIG")
        self._running: tuple[subprocess.Popen[bytes], subprocess.Popen[bytes]] | None = None

    @property
    def pid(self) -> int:
        assert self._running is not None
        return self._running[0].pid

    def is_running(self) -> bool:
        return self._running is not None and self._running[0].poll() is None

    def start(self) -> None:
        self.stop()
        process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
        )
        guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, self._orphan_signal, str(process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._running = process, guard

    def ask_to_stop(self) -> None:
        if self._running is not None:
            self._running[0].send_signal(self._stop_signal)

    def stop(self, *, asked: bool = False, seconds: float = 30) -> None:
        """Ask it to stop, unless that was done, and wait. Then kill what is left of its group."""
        if self._running is None:
            return
        process, guard = self._running
        if not asked:
            self.ask_to_stop()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        guard.communicate(b"\n")
        self._running = None

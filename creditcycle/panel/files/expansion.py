"""The guard against small files that unpack to huge ones."""

from collections.abc import Iterator
from io import BufferedIOBase
from typing import IO

from creditcycle.errors import LimitError
from creditcycle.panel import limits


class Expansion:
    """Counts the bytes that a compressed file really gives, whatever its headers claim."""

    def __init__(self, packed_bytes: int) -> None:
        allowed = max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * packed_bytes)
        self._left = min(limits.FILE_BYTES, allowed)

    def spend(self, amount: int) -> None:
        self._left -= amount
        if self._left < 0:
            raise LimitError(
                f"It unpacks to more than the limit, which is {limits.EXPANSION} times its size "
                f"and at most {limits.FILE_BYTES:,} bytes."
            )

    def blocks(self, unpacking: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
        while block := unpacking.read(limits.MIB):
            self.spend(len(block))
            yield block

"""What a table can be given as, and the choice of a reader by the file's first bytes."""

import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from creditcycle.data import limits
from creditcycle.data.options import ReadOptions
from creditcycle.data.readers import delimited, documents, statistical
from creditcycle.data.readers.column import CellGrid
from creditcycle.data.readers.workbooks import reading as workbooks
from creditcycle.data.text import normal
from creditcycle.errors import InputError, LimitError


@dataclass(frozen=True)
class Upload:
    """A file under the name that its user gave it."""

    name: str
    content: bytes | Path


Source: TypeAlias = str | os.PathLike[str] | Upload | pd.DataFrame | Sequence[Mapping[str, Any]]
Sources: TypeAlias = Source | Sequence[Source]


def each_source(given: Sources) -> list[Source]:
    if isinstance(given, str | os.PathLike | Upload | pd.DataFrame):
        return [given]
    if isinstance(given, list | tuple):
        if given and all(isinstance(row, Mapping) for row in given):
            return [given]
        if not any(isinstance(row, Mapping) for row in given):
            return [source for part in given for source in each_source(part)]
    raise InputError(
        "A table is a file (a path or an `Upload`), a data frame, a list of rows, or a list of "
        "those."
    )


def name_of(source: Source) -> str:
    """The file's name, or nothing for rows and data frames."""
    if isinstance(source, Upload):
        name = source.name.replace("\\", "/").rpartition("/")[2]
    else:
        name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    return "".join(filter(str.isprintable, normal(name)))[: limits.NAME_LENGTH]


def read_grids(source: Source, options: ReadOptions) -> Iterator[CellGrid]:
    """The cells of a source: one grid, or one for each sheet of a workbook."""
    if isinstance(source, pd.DataFrame):
        yield documents.read_frame(source)
    elif not isinstance(source, str | os.PathLike | Upload):
        yield documents.read_rows(source)
    else:
        with _opened(source.content if isinstance(source, Upload) else Path(source)) as stream:
            start = stream.read(32)
            stream.seek(0)
            if start.startswith((workbooks.ZIPPED, workbooks.COMPOUND)):
                yield from workbooks.read(stream, options.sheet)
            elif start.startswith(b"PAR1"):
                yield documents.read_parquet(stream)
            elif kind := statistical.format_of(start):
                yield statistical.read(stream, kind, options.encoding)
            else:
                yield _read_text(stream, options)


def _read_text(stream: IO[bytes], options: ReadOptions) -> CellGrid:
    encoding = delimited.find_encoding(stream, options.encoding)
    start = stream.read(4096).decode(encoding, "ignore")
    if not documents.starts_like_json(start):
        return delimited.read(stream, encoding, options.separator)
    limits.within(stream.seek(0, io.SEEK_END), limits.JSON_BYTES, "bytes of JSON")
    stream.seek(0)
    return documents.read_json(stream.read().decode(encoding))


@contextmanager
def _opened(content: bytes | Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked to a temporary file if they are gzipped."""
    with ExitStack() as stack:
        stream: IO[bytes]
        try:
            if isinstance(content, bytes):
                stream = io.BytesIO(content)
            else:
                stream = stack.enter_context(Path(content).open("rb"))
        except OSError as error:
            raise InputError(f"It cannot be opened: {error.strerror}.") from None
        size = stream.seek(0, io.SEEK_END)
        if size > limits.FILE_BYTES:
            raise LimitError(f"It is larger than the limit of {limits.FILE_BYTES:,} bytes.")
        stream.seek(0)
        if stream.read(2) == b"\x1f\x8b":
            stream.seek(0)
            plain = stack.enter_context(tempfile.SpooledTemporaryFile(16 * limits.MIB))
            try:
                unpacking = gzip.GzipFile(fileobj=stream)
                while plain.write(unpacking.read(limits.MIB)):
                    limits.check_expansion(stream.tell(), plain.tell())
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise InputError("It is a damaged or incomplete gzip file.") from None
            stream = plain
        stream.seek(0)
        yield stream

"""CSV, TSV and their kin: the encoding, the separator, and the cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.csv

from creditcycle.data import limits
from creditcycle.data.readers.column import CellGrid, SheetColumn
from creditcycle.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Other alphabets give runs of high bytes, and UTF-8 with one stray byte gives pairs such as Ã©.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_BATCH_VALUES, _BATCH_ROWS = 500_000, 200
"""At least. Each column of each batch is an array, which in a wide file must not be tiny."""


def find_encoding(stream: IO[bytes], chosen: str | None) -> str:
    """The first encoding that decodes the whole file. Statistical guessers mislabel cp1252."""
    start = stream.read(4096)
    if marked := [name for mark, name in _MARKS if start.startswith(mark)]:
        candidates = marked[:1]
    elif chosen:
        candidates = [chosen]
    elif start.count(0) > len(start) / 4:
        candidates = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", "cp1252"]
    for encoding in candidates:
        if _decodes(stream, encoding, assumed=encoding == "cp1252" and not chosen):
            return encoding
    raise InputError(
        f"It is not text in {' or '.join(candidates)}, nor xlsx, Parquet or gzip. "
        "If it is text, name its `encoding`."
    )


def _decodes(stream: IO[bytes], encoding: str, assumed: bool) -> bool:
    stream.seek(0)
    try:
        b" ".decode(encoding, "ignore")  # Refuses codecs that are not for text, such as zlib.
        decoder = codecs.getincrementaldecoder(encoding)()
        while block := stream.read(limits.MIB):
            text = decoder.decode(block)
            if text.count("\0") > len(text) / 50:
                return False
            if assumed and (odd := _NOT_WESTERN.search(block)):
                seen = block[max(odd.start() - 10, 0) : odd.end() + 10].decode(encoding, "replace")
                raise InputError(
                    f"It is not UTF-8 throughout, and as Windows-1252 it would hold {seen!r}. "
                    "Name its `encoding`, such as cp1251 or gbk, or save it as UTF-8."
                )
            if not text.isascii():
                text.encode()
        decoder.decode(b"", final=True)
    except LookupError:
        raise InputError(f"The `encoding` {encoding!r} is unknown.") from None
    except UnicodeError:
        return False
    finally:
        stream.seek(0)
    return True


def read(stream: IO[bytes], encoding: str, separator: str | None) -> CellGrid:
    sample = list(itertools.islice(_lines(stream, encoding), _SAMPLE_LINES))
    separator = separator or _find_separator(sample)
    columns = _read_rectangle(stream, encoding, separator, sample)
    if columns is None:
        columns = _read_ragged(_lines(stream, encoding), separator)
    found = {"format": "csv", "encoding": encoding.removesuffix("-sig"), "separator": separator}
    return CellGrid(columns, found=found)


def _lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, newline=None)
    try:
        while line := text.readline(limits.LINE_BYTES + 1):
            limits.within(len(line), limits.LINE_BYTES, "characters in a line")
            yield line.replace("\0", " ")
    finally:
        if not stream.closed:
            text.detach()


def _find_separator(sample: list[str]) -> str:
    """The one that splits the most lines into equally many fields. A comma may be a decimal."""
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\n', sample[0], re.IGNORECASE)):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "", "".join(sample)).splitlines()

    def agreeing_lines(separator: str) -> float:
        counts = Counter(filter(None, (line.count(separator) for line in unquoted)))
        return max(counts.values(), default=0) * (0.6 if separator == "," else 1)

    best = max(_SEPARATORS[::-1], key=agreeing_lines)
    commas = {line.count(",") for line in unquoted if line}
    if len(commas) == 1 and min(commas) > 2 and best not in unquoted[0]:
        return ","  # the other mark is part of the rows' names, as in `World|GDP`
    words = {len(line.split()) for line in unquoted} - {0}
    return " " if not agreeing_lines(best) and len(words) == 1 and words != {1} else best


def _read_rectangle(
    stream: IO[bytes], encoding: str, separator: str, sample: list[str]
) -> list[SheetColumn] | None:
    """Arrow's fast reader, for large files with one row a line and equally many fields in each."""
    if stream.seek(0, io.SEEK_END) < limits.MIB or not encoding.startswith("utf-8"):
        return None
    if (
        not separator.isascii()
        or separator == " "
        or any(f'{separator} "' in line for line in sample)
    ):
        return None
    stream.seek(0)
    lines, quotes, block = 0, 0, b""
    for block in iter(lambda: stream.read(limits.MIB), b""):
        lines, quotes = lines + block.count(b"\n"), quotes + block.count(b'"')
    lines += not block.endswith(b"\n")
    width = len(next(_records(sample, separator), []))
    limits.check_size(lines, width)
    if not width or quotes % 2:
        return None
    stream.seek(0)
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 << 20),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Fewer rows than lines: a quote spans lines, and only the strict reader can tell if it closes.
    return (
        [SheetColumn.of_arrow(column) for column in table.columns] if len(table) == lines else None
    )


def _records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    # The end mark is a row of its own unless an unclosed quote has swallowed it.
    marked = itertools.chain(lines, ["\0"])
    reader = csv.reader(marked, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record and record[-1].endswith("\0"):
                if record == ["\0"]:
                    return
                break
            line = reader.line_num + 1
            yield record
    except csv.Error:
        pass
    raise InputError(f"A field on line {line} does not end: a quotation mark may be unclosed.")


def _read_ragged(lines: Iterable[str], separator: str) -> list[SheetColumn]:
    """Python's reader, which also takes title rows, footers and short rows."""
    chunks: list[list[pa.Array]] = []
    rows = 0
    for batch in _batches(_records(lines, separator)):
        width = max(len(chunks), *map(len, batch))
        limits.check_size(rows + len(batch), width)
        chunks += [[_encoded([None] * rows)] for _ in range(width - len(chunks))]
        fields = itertools.chain(
            itertools.zip_longest(*batch), itertools.repeat([None] * len(batch))
        )
        for chunk, texts in zip(chunks, fields, strict=False):
            chunk.append(_encoded(texts))
        rows += len(batch)
    return [SheetColumn.of_arrow(pa.chunked_array(chunk)) for chunk in chunks]


def _batches(records: Iterable[list[str]]) -> Iterator[list[list[str]]]:
    batch, values = [], 0
    for record in records:
        limits.within(len(record), limits.COLUMNS, "columns")
        batch.append(record)
        values += len(record) + 1
        if values > _BATCH_VALUES and len(batch) >= _BATCH_ROWS:
            yield batch
            batch, values = [], 0
    if batch:
        yield batch


def _encoded(texts: Iterable[str | None]) -> pa.Array:
    return pa.array(texts, pa.string()).dictionary_encode()

"""From a file as people save it to numbered lines."""

import codecs
import gc
import importlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress, repeat
from typing import IO

from ..errors import FormatError, RefusalError, printable
from ..limits import MAX_FILE_BYTES, check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]
_CHUNK = 2**22
_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}  # module: signature
_SAFE_TO_KEEP = 2**26  # bytes
COMMENT_MARKS = ("#", "%", "//", "!")


@dataclass
class Text:
    """The lines that hold something, and their numbers in the file. `notes` say what was assumed."""

    name: str
    lines: list[str]
    numbers: list[int]
    comments: list[tuple[int, str]]
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def error(self, position: int, cause: str) -> FormatError:
        """`position` counts in `lines`; past the end it means the last line."""
        return self.error_on_line(self.numbers[min(position, len(self.numbers) - 1)] if self.numbers else 1, cause)

    def error_on_line(self, number: int, cause: str) -> FormatError:
        return FormatError(printable(f"{self.name}, line {number}: {cause}"))

    def expected(self, position: int, what: str, hint: str = "") -> FormatError:
        """The error for a line that does not hold `what`. `hint` follows the quoted line."""
        return self.error(position, f"expected {what}, found {self.quoted(position)}{hint}")

    def check_size(self, position: int, variables: int, terms: int) -> None:
        try:
            check_size(variables, terms)
        except RefusalError as refusal:
            raise self.error(position, refusal.reasons[0]) from None

    def part(self, start: int, stop: int | None = None) -> "Text":
        """Some of the lines. Notes on the part are notes on the whole."""
        return replace(self, lines=self.lines[start:stop], numbers=self.numbers[start:stop])

    def keeping(self, positions: list[int]) -> "Text":
        return replace(self, lines=[self.lines[k] for k in positions], numbers=[self.numbers[k] for k in positions])

    def with_marked_names(self) -> "Text":
        """Restore the lines that begin with a name such as #a. A mark that stands alone still opens a comment."""
        named = [(number, line) for number, line in self.comments if line.split()[0].strip("#%/!")]
        named = [(number, line) for number, line in named if number > self.numbers[0]]
        if not named:
            return self
        numbers, lines = zip(*sorted([*zip(self.numbers, self.lines, strict=True), *named]), strict=True)
        return replace(self, lines=list(lines), numbers=list(numbers))

    @property
    def suffix(self) -> str:
        return suffix_of(self.name)

    def quoted(self, position: int) -> str:
        line = self.lines[position]
        return repr(line if len(line) <= 60 else line[:57] + "...")


def suffix_of(name: str) -> str:
    return os.path.splitext(re.sub(r"\.(?:gz|bz2|xz)$", "", name.lower()))[1][1:]


@contextmanager
def paused_collection() -> Iterator[None]:
    """Switch off the cycle collector, which millions of small lists would set off again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def load_bytes(name: str) -> bytes:
    with open(name, "rb") as stream:
        if os.fstat(stream.fileno()).st_size > MAX_FILE_BYTES:
            raise _too_large(name)
        packing = next((module for module, mark in _PACKINGS.items() if re.match(mark, stream.peek(10))), None)
        data = _unpacked(stream, name, packing) if packing else stream.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise _too_large(name)
    return data


def parse_text(data: bytes, name: str) -> Text:
    content, guessed = _decoded(data, name)
    content = content.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    if binary := [content.index(control) for control in _CONTROLS if control in content]:
        line = content.count("\n", 0, min(binary)) + 1
        raise FormatError(f"{printable(name)}, line {line}: this is binary data, not text")
    lines = content.split("\n")
    filled = list(map(str.strip, lines, repeat(' \t\xa0\f,;"')))
    comments = []
    if any(mark in content for mark in COMMENT_MARKS):
        for k in compress(range(len(lines)), map(str.startswith, filled, repeat(COMMENT_MARKS))):
            if lines[k].lstrip().startswith(COMMENT_MARKS):
                comments.append((k + 1, lines[k]))
                filled[k] = ""
    numbers = list(compress(range(1, len(lines) + 1), filled))
    text = Text(name, list(compress(lines, filled)), numbers, comments)
    if len(numbers) > 2 and text.lines[0].startswith("```") and text.lines[-1].strip() == "```":  # from Markdown
        text = text.part(1, -1)
    if guessed:
        text.cautions.append("the file is not UTF-8, and was read as Windows-1252")
    if not numbers:
        raise text.error(0, "the file holds no data")
    return text


def _too_large(name: str) -> FormatError:
    return FormatError(f"{printable(name)}: the file is past the size limit of {MAX_FILE_BYTES // 2**20} MiB, unzipped")


def _unpacked(stream: IO[bytes], name: str, packing: str) -> bytes:
    module = importlib.import_module(packing)  # some builds of Python lack bz2 or lzma
    try:
        with module.open(stream) as archive:
            data: bytes = archive.read(_SAFE_TO_KEEP if stream.seekable() else MAX_FILE_BYTES + 1)
            size = len(data)
            # The rest is measured before it is kept, since a size that the archive states may be false.
            while size <= MAX_FILE_BYTES and (chunk := archive.read(_CHUNK)):
                size += len(chunk)
            if size > MAX_FILE_BYTES:
                raise _too_large(name)
            if size > len(data):
                archive.seek(0)
                data = archive.read(size)
            return data
    except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise FormatError(f"{printable(name)}: the {packing} archive is truncated or damaged ({error})") from None


def _decoded(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether its encoding is only a guess."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is None and data.decode("utf-8", "ignore").isascii():
            try:
                return data.decode("cp1252"), True
            except UnicodeDecodeError:
                return data.decode("latin-1"), True
        line = data[: error.start].count(b"\n") + 1
        cause = f"this is not valid {encoding or 'utf-8'} like the rest. Save the file as UTF-8"
        raise FormatError(f"{printable(name)}, line {line}: {cause}") from None

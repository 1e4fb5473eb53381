"""A `.nl` file as a row of records: a letter, perhaps, and then some numbers and names.

In a text file each record is a line. A binary file has the same records, packed, after ten lines
of text.
"""

from __future__ import annotations

import codecs
import io
import struct
from typing import Any

_LONGEST_QUOTE = 30


class BadFile(Exception):
    """The file is malformed, passes a limit, or holds what cannot be solved. Says where."""


def quoted(text: bytes) -> str:
    return repr(text[:_LONGEST_QUOTE])[1:] + "..." * (len(text) > _LONGEST_QUOTE)


class TextRecords:
    def __init__(self, data: bytes) -> None:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16", "replace").encode()
        if not data.startswith(b"b"):  # in a binary file, only the header has lines
            data = data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self._lines, self._number = io.BytesIO(data), 0
        self.has_comments = False
        #: What `letter` has left of the current line.
        self._rest: bytes | None = None

    @property
    def place(self) -> str:
        return f"line {max(self._number, 1)}"

    @property
    def offset(self) -> int:
        return self._lines.tell()

    def error(self, cause: str) -> BadFile:
        return BadFile(f"{self.place}: {cause}")

    def letter(self) -> bytes:
        """Begin a record. Empty at the end of the file."""
        line = self._line()
        self._rest = line[1:]
        return line[:1]

    def words(self) -> list[bytes]:
        rest, self._rest = self._rest, None
        if rest is None and not (rest := self._line()):
            raise self.error("the file ends too soon")
        return rest.split()

    def fields(self, kinds: str) -> list[Any]:
        """The rest of a record. `kinds` has `i` or `h` for a whole number, `d` for a real one,
        `n` for a suffix's whole number, and `s` for a name."""
        words = self.words()
        if len(words) != len(kinds):
            raise self.error(
                f"{len(kinds)} fields are due, not those of {quoted(b' '.join(words))}"
            )
        return list(map(self.parsed, kinds, words))

    def parsed(self, kind: str, word: bytes) -> Any:
        if kind == "s":
            return word.decode(errors="replace")
        is_whole = kind in "ih"  # Pyomo writes fractions among a suffix's whole numbers
        try:
            number = int(word) if is_whole else float(word)
            if number == number and b"_" not in word:
                return number
        except ValueError:
            pass
        raise self.error(f"{quoted(word)} is not a {'whole ' * is_whole}number")

    def _line(self) -> bytes:
        """The next that holds more than a comment."""
        for line in self._lines:
            self._number += 1
            content, comment, _ = line.partition(b"#")
            self.has_comments |= bool(comment)
            if content := content.strip():
                if line.endswith(content) and self._number > 1:
                    raise self.error(
                        "the last line has no line end, so its number may be cut short. "
                        "If the file is whole, add one"
                    )
                return content
        return b""


class BinaryRecords:
    def __init__(self, data: bytes, offset: int, byte_order: str) -> None:
        self._data, self._order = data, byte_order
        self._offset = self._start = offset

    @property
    def place(self) -> str:
        return f"byte {self._start}"

    def error(self, cause: str) -> BadFile:
        return BadFile(f"{self.place}: {cause}")

    def letter(self) -> bytes:
        self._start = self._offset
        letter = self._data[self._offset : self._offset + 1]
        self._offset += len(letter)
        return letter

    def fields(self, kinds: str) -> list[Any]:
        self._start = self._offset
        return list(map(self._field, kinds))

    def _field(self, kind: str) -> Any:
        if kind == "s":
            return self._take(self._field("i")).decode(errors="replace")
        layout = self._order + ("i" if kind == "n" else kind)
        (number,) = struct.unpack(layout, self._take(struct.calcsize(layout)))
        if number != number:
            raise self.error("NaN is not a number")
        return number

    def _take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._data) - self._offset:
            raise self.error("the file ends too soon")
        self._offset += count
        return self._data[self._offset - count : self._offset]


Records = TextRecords | BinaryRecords

"""Text on its way in (decoding) and on its way out (terminals, file names, CSV cells)."""

import codecs
import re
import unicodedata


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes mark or betray."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


LEGACY_BYTES = "ksepl-1252"  # the name of that handler of errors
codecs.register_error(LEGACY_BYTES, _as_windows_1252)


def decode(raw: bytes) -> str:
    """Decode a text file. Bytes that are not Unicode are read as Windows-1252: numbers are alike in every code page."""
    return raw.decode(encoding_of(raw[:4]), errors=LEGACY_BYTES)


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that it cannot steer a terminal. Line breaks stay."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, quoted and cut short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[:length] + "...")


def file_name(text: str) -> str:
    """A single path component that is safe on every system and still recalls ``text``."""
    name = re.sub(r"[^\w.=+-]+", "_", text).encode()[:100].decode(errors="ignore").strip("._-") or "run"
    reserved = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE)
    return f"_{name}" if reserved else name


def csv_cell(text: str) -> str:
    """``text`` as a spreadsheet will show it, and not run it as a formula. Numbers stay numbers."""
    text = printable(text)
    try:
        float(text)
    except ValueError:
        if text.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + text
    return text

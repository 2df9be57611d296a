"""Text that a console can show, whatever its encoding."""

import sys

_SYMBOLS = {"²": "^2", "ᵀ": "^T", "≤": "<=", "≥": ">=", "−": "-", "±": "+/-", "·": "*"}


def escape_controls(text: object) -> str:
    """The text with control characters spelled out, so that a name can't drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def encodable(text: str, stream: object = None) -> str:
    """The text with what the stream can't encode spelled out. One with no encoding is taken to lead to stdout."""
    if text.isascii():
        return text
    encoding = getattr(stream, "encoding", None) or getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(_encodable_character(c, encoding) for c in text)


def _encodable_character(character: str, encoding: str) -> str:
    try:
        character.encode(encoding)
    except (UnicodeError, LookupError):
        return _SYMBOLS.get(character) or character.encode("ascii", "backslashreplace").decode()
    return character

"""Names are stored as bytes and shown as strings, with surrogates for bytes that are not UTF-8."""

from __future__ import annotations

import os


def encode_name(name: str | bytes | os.PathLike[str]) -> bytes:
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"a name must be a string or bytes, not {type(name).__name__}")
    path = os.fspath(name)
    return path if isinstance(path, bytes) else path.encode("utf-8", "surrogateescape")


def decode_name(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def printable(text: str) -> str:
    """Escape control characters and stray bytes, so that a terminal shows them instead of obeying them."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escape(char) for char in text)


def _escape(char: str) -> str:
    if "\udc80" <= char <= "\udcff":
        return f"\\x{ord(char) - 0xDC00:02x}"
    if char.isspace() and char >= "\xa0" and char not in "\u2028\u2029":
        return char
    return char.encode("unicode_escape").decode("ascii")

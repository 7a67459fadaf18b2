"""Names are stored as bytes and shown as strings, with surrogates for bytes that are not UTF-8."""

from __future__ import annotations

import os
from contextlib import suppress

PathName = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def encode_name(name: PathName) -> bytes:
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"a name must be a string or bytes, not {type(name).__name__}")
    path = os.fspath(name)
    return path if isinstance(path, bytes) else path.encode("utf-8", "surrogateescape")


def decode_name(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def parts_of(name: bytes) -> list[bytes]:
    """Split a name at its slashes, without `.` and empty parts."""
    return [part for part in name.split(b"/") if part not in (b"", b".")]


def tidy_name(name: bytes) -> bytes:
    """Drop a leading slash, `.` and empty parts. `..` is kept."""
    name = name.strip(b"/")
    if name.startswith(b"./"):
        name = name[2:]
    # `find` is several times quicker than `in`, which first tries to take bytes for a number.
    if name.find(b"//") < 0 and name.find(b"/.") < 0 and not name.startswith((b".", b"/")):
        return name
    return b"/".join(parts_of(name))


def plain_name(name: str) -> str:
    """Return a name as `convert` would have stored it, for a user who types `./a` or `a/`."""
    return decode_name(tidy_name(encode_name(name)))


def spellings(typed: str) -> list[str]:
    """Return the names that a word of the command line may mean: in the locale's bytes, and in UTF-8.

    In a Latin-1 locale "café" is b"caf\\xe9" if a file was stored there, and may be UTF-8 from elsewhere.
    On Windows a backslash may stand for a slash.
    """
    found = []
    for encode in (os.fsencode, encode_name):
        with suppress(UnicodeEncodeError):
            found.append(decode_name(encode(typed)))
    return list(dict.fromkeys([*found, *(name.replace(os.sep, "/") for name in found)]))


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

"""Small inputs for `convert`, and what comes of them."""

import io
import os
import stat
import tarfile
from pathlib import Path

from support import WINDOWS

import batlz


def converted(inputs, **options):
    batlz.convert(inputs, "out.batlz", force=True, **options)
    # Windows cannot replace a file that is open, and a test may convert again.
    reader = batlz.open(io.BytesIO(Path("out.batlz").read_bytes()) if WINDOWS else "out.batlz")
    reader.verify()
    return reader


def written(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)
    return name


def contents(reader):
    return {name: member[:] for name, member in reader.members.items()}


def tar_of(*members, **options):
    """Each member is a name and its bytes, then perhaps a dict of the other values of its header."""
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w", **options) as archive:
        for name, content, *more in members:
            info = tarfile.TarInfo(name)
            info.size, info.mode = len(content), 0o755
            for key, value in (more[0] if more else {}).items():
                setattr(info, key, value)
            archive.addfile(info, io.BytesIO(content))
    return output.getvalue()


def folder(name):
    return name, b"", {"type": tarfile.DIRTYPE}


def link(name, target):
    return name, b"", {"type": tarfile.SYMTYPE, "linkname": target}


def hard_link(name, target):
    return name, b"", {"type": tarfile.LNKTYPE, "linkname": target}


def tree_at(top):
    """Return the bytes of each file, the target of each link, and None for each folder."""
    found = {}
    for path in Path(top).rglob("*"):
        mode = path.lstat().st_mode
        content = (
            os.readlink(path) if stat.S_ISLNK(mode) else None if stat.S_ISDIR(mode) else path.read_bytes()
        )
        found[path.relative_to(top).as_posix()] = content
    return found

"""Files at a URL, read through fsspec. This needs the `remote` extra.

Start at `open_url`. `blocks` caches what an `origin` sends, in the requests that `costs` finds cheapest, and
`lookahead` adds pages that will soon be needed. `http` is the origin that batlz speaks itself, through
`client` and `pool`, and `file_systems`, `s3` and `caches` have the others. `failures` makes an OSError of
whatever goes wrong.
"""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from typing import Any, Final
from urllib.parse import unquote, urlsplit

from batlz.settings import as_size, integer
from batlz.storage.local import open_path, spool
from batlz.storage.remote.blocks import open_origin
from batlz.storage.remote.failures import as_os_errors
from batlz.storage.source import Storage

# An HTTP URL ends a chain, so a "::" within it divides nothing.
_HTTP_LINK: Final = re.compile(r"(?:^|(?<=::))(https?)://", re.IGNORECASE)
_HTTP: Final = ("http", "https")
# An object store answers in about 50 ms, and sends 40 to 90 MB/s.
_TRIP_BYTES: Final = 2 << 20
_TRIP_VARIABLE: Final = "BATLZ_TRIP_BYTES"


def open_url(url: str, storage_options: dict[str, Any], trip_bytes: int | None = None) -> Storage:
    """`trip_bytes` is how many bytes are worth fetching to save a round trip."""
    trip_bytes = _default_trip_bytes() if trip_bytes is None else trip_bytes
    link = _HTTP_LINK.search(url)
    try:
        import fsspec

        if link:
            import aiohttp  # noqa: F401 (fsspec would ask for packages that it does not need)
    except ImportError as error:
        raise ImportError(
            f"reading a URL needs {error.name or 'fsspec'}: install the extra batlz[remote], "
            'or run pip install "fsspec[http]"',
            name=error.name,
        ) from error
    if link is None:
        return _open_other(url, storage_options, trip_bytes)
    options, scheme, path = dict(storage_options), link[1].lower(), url[link.start() :]
    http_options = options.pop(scheme, {})
    with as_os_errors(url):
        if link.start():
            from batlz.storage.remote.chained_http import PROTOCOL, as_link

            options[PROTOCOL] = dict(http_options)
            file_system, path = fsspec.core.url_to_fs(url[: link.start()] + as_link(path), **options)
        else:
            file_system, _ = fsspec.core.url_to_fs(f"{scheme}://", **{**http_options, **options})
    return _open_in(file_system, path, url, url, trip_bytes)


def open_link(protocol: str, options: dict[str, Any], path: str) -> Storage:
    """Open the rest of a chain that fsspec has taken apart."""
    import fsspec

    with as_os_errors(path):
        file_system = fsspec.filesystem(protocol, **_with_own_http(options))
    return _open_in(file_system, path, path, None, _default_trip_bytes())


def open_buffered(file: Any) -> Storage:
    """Read an fsspec AbstractBufferedFile past its own cache, which would fetch megabytes for each page."""
    from batlz.storage.remote.caches import BlockCacheOrigin, has_block_cache
    from batlz.storage.remote.file_systems import OpenFileOrigin

    trip_bytes = _default_trip_bytes()
    if has_block_cache(file):
        return open_origin(BlockCacheOrigin(file), 0)
    if _is_http(file.fs):
        options = {**file.fs.storage_options, **file.kwargs}
        return _open_in(
            type(file.fs)(*file.fs.storage_args, **options), file.path, file.path, None, trip_bytes
        )
    if file.seekable():
        return open_origin(OpenFileOrigin(file), trip_bytes)
    with as_os_errors(file.path):
        return spool(file)


def _default_trip_bytes() -> int:
    """The variable reaches the command, fsspec and workers, which take no such argument."""
    text = os.environ.get(_TRIP_VARIABLE)
    try:
        return integer(_TRIP_VARIABLE, as_size(text), 0) if text else _TRIP_BYTES
    except ValueError:
        raise ValueError(f"{_TRIP_VARIABLE} must be a size such as 0 or 64K, not {text!r}") from None


def _open_other(url: str, options: dict[str, Any], trip_bytes: int) -> Storage:
    """fsspec takes a "%" in these URLs literally, and curl as an escape. Either spelling opens."""
    import fsspec

    try:
        with as_os_errors(url):
            file_system, path = fsspec.core.url_to_fs(url.replace("file://localhost/", "file:///"), **options)
        return _open_in(file_system, path, url, url, trip_bytes)
    except OSError:
        if "%" in url and url.startswith(("file://", "ftp://", "sftp://")):
            with suppress(OSError):
                return _open_unescaped(url, options, trip_bytes)
        raise


def _open_unescaped(url: str, options: dict[str, Any], trip_bytes: int) -> Storage:
    import fsspec

    with as_os_errors(url):
        parts = urlsplit(url)
        user = {"username": parts.username, "password": parts.password}
        options = {key: unquote(value) for key, value in user.items() if value} | options
        host = "" if parts.scheme == "file" else parts.netloc.rpartition("@")[2]
        file_system, path = fsspec.core.url_to_fs(f"{parts.scheme}://{host}{parts.path}", **options)
    return _open_in(file_system, unquote(path), url, url, trip_bytes)


def _open_in(file_system: Any, path: str, url: str, location: str | None, trip_bytes: int) -> Storage:
    """Open a path of a file system. Errors name `url`, and another process can open `location`."""
    from fsspec.implementations.cached import CachingFileSystem
    from fsspec.implementations.dirfs import DirFileSystem
    from fsspec.implementations.local import LocalFileSystem

    from batlz.storage.remote.caches import open_cached
    from batlz.storage.remote.file_systems import FileSystemOrigin, protocols
    from batlz.storage.remote.s3 import S3Origin

    while type(file_system) is DirFileSystem:  # It would hide how the one under it reads.
        file_system, path = file_system.fs, file_system._join(path)
    if type(file_system) is CachingFileSystem and isinstance(file_system.fs, LocalFileSystem):
        file_system = file_system.fs  # fsspec's block cache cannot close a local file.
    if isinstance(file_system, LocalFileSystem):
        return open_path(path, use_map=False)
    if isinstance(file_system, CachingFileSystem):
        storage = open_cached(file_system, path, url)
    elif _is_http(file_system):
        from batlz.storage.remote.http import HttpOrigin

        storage = open_origin(HttpOrigin(file_system, path, url), trip_bytes)
    else:
        kind = (
            S3Origin
            if "s3" in protocols(file_system) and hasattr(file_system, "_call_s3")
            else FileSystemOrigin
        )
        storage = open_origin(kind(file_system, path, url), trip_bytes)
    storage.location = location
    return storage


def _with_own_http(options: dict[str, Any]) -> dict[str, Any]:
    if options.get("target_protocol") in _HTTP:
        from batlz.storage.remote.chained_http import PROTOCOL

        return {**options, "target_protocol": PROTOCOL}
    if options.get("target_options"):
        return {**options, "target_options": _with_own_http(options["target_options"])}
    return options


def _is_http(file_system: Any) -> bool:
    """Subclasses, such as those for WebDAV, have their own paths and credentials, and do not count."""
    http = sys.modules.get("fsspec.implementations.http")
    return http is not None and type(file_system) is http.HTTPFileSystem

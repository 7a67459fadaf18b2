"""Files at a URL, read through fsspec. This needs the `remote` extra."""

from __future__ import annotations

import sys
from typing import Any

from batlz.storage.local import open_path, spool
from batlz.storage.remote.blocks import open_origin
from batlz.storage.remote.origin import FileSystemOrigin, OpenFileOrigin
from batlz.storage.source import Storage


def open_url(url: str, storage_options: dict[str, Any]) -> Storage:
    try:
        import fsspec

        if any(part.startswith(("http://", "https://")) for part in url.split("::")):
            import aiohttp  # noqa: F401 (fsspec would ask for packages that it does not need)
    except ImportError as error:
        raise ImportError(
            f"reading a URL needs {error.name or 'fsspec'}: install the extra batlz[remote], "
            'or run pip install "fsspec[http]"',
            name=error.name,
        ) from error
    try:
        file_system, path = fsspec.core.url_to_fs(url, **storage_options)
    except (OSError, ValueError, TypeError, ImportError):
        raise
    except Exception as error:  # A file system may raise anything, such as BadZipFile.
        raise OSError(f"{url}: {error!r}") from error
    return open_in(file_system, path, url)


def open_in(file_system: Any, path: str, url: str | None) -> Storage:
    """Open a path of an fsspec file system. `url` is how another process can find it, if it can."""
    from fsspec.implementations.local import LocalFileSystem

    if isinstance(file_system, LocalFileSystem):
        return open_path(path, use_map=False)
    if _is_http(file_system):
        from batlz.storage.remote.http import HttpOrigin

        storage = open_origin(HttpOrigin(file_system, path, url or path))
    else:
        storage = open_origin(FileSystemOrigin(file_system, path, url or path))
    storage.location = url
    return storage


def open_buffered(file: Any) -> Storage:
    """Read an fsspec AbstractBufferedFile past its own cache, which would fetch megabytes for each page."""
    if not _is_http(file.fs):
        return open_origin(OpenFileOrigin(file)) if file.seekable() else spool(file)
    options = {**file.fs.storage_options, **file.kwargs}
    return open_in(type(file.fs)(*file.fs.storage_args, **options), file.path, None)


def _is_http(file_system: Any) -> bool:
    """Subclasses, such as those for WebDAV, have their own paths and credentials, and do not count."""
    http = sys.modules.get("fsspec.implementations.http")
    return http is not None and type(file_system) is http.HTTPFileSystem

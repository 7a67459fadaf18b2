"""Files at a URL, read through fsspec. Only this package and `batlz.filesystem` need the `remote` extra."""

from __future__ import annotations

import sys
from typing import Any

from batlz.remote.blocks import open_origin
from batlz.remote.origin import FileSystemOrigin, Origin
from batlz.storage import Storage, open_path


def open_url(url: str, storage_options: dict[str, Any]) -> Storage:
    try:
        import fsspec.core

        if any(part.startswith(("http://", "https://")) for part in url.split("::")):
            import aiohttp  # noqa: F401 (fsspec would ask for packages that it does not need)
    except ImportError as error:
        raise ImportError(
            f"reading a URL needs {error.name or 'fsspec'}: install the extra batlz[remote], "
            'or run pip install "fsspec[http]"',
            name=error.name,
        ) from error
    file_system, path = fsspec.core.url_to_fs(url, **storage_options)
    return open_in(file_system, path, url)


def open_in(file_system: Any, path: str, url: str | None) -> Storage:
    """Open a path of an fsspec file system. `url` is how another process can find it, if it can."""
    from fsspec.implementations.local import LocalFileSystem

    if isinstance(file_system, LocalFileSystem):
        return open_path(path, use_map=False)
    http = sys.modules.get("fsspec.implementations.http")
    origin: Origin
    # Its subclasses, such as those for WebDAV, have their own paths and credentials.
    if http and type(file_system) is http.HTTPFileSystem:
        from batlz.remote.http import HttpOrigin

        origin = HttpOrigin(file_system, path, url or path)
    else:
        origin = FileSystemOrigin(file_system, path, url or path)
    storage = open_origin(origin)
    storage.location = url
    return storage

"""The path under which fsspec's entry point, and pickles of its file systems, name batlz."""

from batlz.integrations.fsspec_files import MemberFileSystem

__all__ = ["MemberFileSystem"]

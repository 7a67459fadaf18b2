"""batlz inside other libraries.

`fsspec_hook` registers batlz with fsspec, and `fsspec_files` is what fsspec then calls. `dask_bags` has
`to_bag`, `fuse_files` is what `batlz mount` serves, and `pyinstaller/` has the hooks for a frozen program.
"""

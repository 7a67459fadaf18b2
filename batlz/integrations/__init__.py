"""batlz inside other libraries.

`fsspec_hook` registers batlz with fsspec, `fsspec_files` is what fsspec then calls, and
`dask_bags` has `to_bag`.
"""

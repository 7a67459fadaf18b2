"""Where a file's bytes come from.

`source` is the interface, `local` has maps, descriptors and file objects, and `remote/` has URLs.
"""

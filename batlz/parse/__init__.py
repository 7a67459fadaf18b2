"""Text to phrases. Nothing here knows about files.

Start at `incremental`, the interface of all parsers. `fast/` is the default, and `paper/` has the paper's.
"""

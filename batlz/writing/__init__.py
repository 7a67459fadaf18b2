"""Text to a file that appears whole.

Start at `writer`, the object that users hold. Its `draft` owns the `output` until the commit, and its
`encoder` passes the text through `documents` and a parser into `sections`.
"""

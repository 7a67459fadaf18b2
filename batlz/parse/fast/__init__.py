"""The `fast` parser: hash-based and streaming, with copies from any distance.

Start at `streaming`. For each segment a matcher (`text_matcher` or `base_matcher`) offers candidates to
`chooser`, which compares them in `history`. Then `limiter` bounds their chains, and adds them to `parsed`.
"""

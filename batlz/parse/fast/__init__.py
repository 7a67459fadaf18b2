"""The `fast` parser: hash-based and streaming, with copies from any distance.

Start at `streaming`. For each batch a matcher (`text_matcher` or `base_matcher`) offers candidates to
`chooser`, which compares them in `history` and weighs them by `costs`. Then `limiter` fits them into
`bounded_phrases`, which takes no chain above c.

`segments` runs the same stages apart: matchers in any number of workers, which `landmarks` lead to the text
before their segment, and one limiter.
"""

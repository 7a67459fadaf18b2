"""Many inputs to one file: `convert` and `merge`.

Start at `converting`. `inputs/` turns what a user names into items, `catalogue` makes members of those, and
`segments` parses them in parallel.
"""

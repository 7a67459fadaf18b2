"""What a user holds: a reader, and its members, lines, streams and sequences.

Start at `reader`. Every such object is a `text_range` of one `open_file`, and a read begins in `offsets`.
"""

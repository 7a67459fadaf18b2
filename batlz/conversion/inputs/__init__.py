"""What `convert` takes: files, folders, streams, and whatever is compressed or archived in them.

Start at `sources`, which yields one `item` for each thing to store.
"""

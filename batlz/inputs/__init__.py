"""What `convert` takes: files, folders, streams, and whatever is compressed or archived in them."""

"""Small things that all layers use: buffers, file identities, integers, names and progress."""

"""The explicit bytes, in zstd pages or pages of bases. Start at `explicit_pages`."""

"""Text to phrases. Nothing here knows about files."""

"""Phrases to bytes and back, as spec/FORMAT.md lays them out. Nothing here knows a parser."""

"""FASTA: taking line wrapping out of the parse, and reading regions back."""

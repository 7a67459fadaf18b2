"""FASTA as text, for writer and reader alike.

`unwrap` takes line wrapping out of the parse, and `regions` reads samtools' notation.
"""

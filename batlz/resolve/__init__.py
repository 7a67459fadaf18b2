"""Positions to bytes, in at most c hops.

Start at `text`, which puts FASTA breaks back around what `resolver` finds by following copies.
"""

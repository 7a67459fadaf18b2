"""Positions to bytes, in at most c hops.

Start at `text`, which puts FASTA breaks back around what `resolver` finds by following copies.
A long read makes a `plan`. Reading through the text is a `scan`, which has `kept` what later copies need.
"""

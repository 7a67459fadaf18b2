"""FASTA records by name and region. Start at `sequences`."""

"""The sections that list things: members, FASTA records, names, lines and metadata. Start at `table`."""

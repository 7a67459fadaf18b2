"""The sections that hold what is taken out of FASTA before parsing: breaks, headers and letter case."""

"""How numbers, bits and bytes are coded, whichever page they are in, and the format's limits."""

"""One module for each structure of spec/FORMAT.md, with its encoder beside its decoder.

Start at `container`, the frame of a file, and `tree`, the index of a section. The folders hold the pages of
the sections, and all stand on `codes`. Nothing here knows a parser, starts a thread or tries alternatives.
"""

"""One module for each structure of spec/FORMAT.md, with its encoder beside its decoder.

Start at `container`, the frame of a file, and `tree`, the index of a section. Nothing here knows a parser.
"""

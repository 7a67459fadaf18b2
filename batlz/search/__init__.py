"""Search in the phrases, so that the work follows the size of the file and not that of the text.

An occurrence of a string lies inside a run, or crosses a boundary between runs and copies, or lies inside a
copy. `originals` finds the first two kinds, and `copies` derives the third from them. Start at `occurrences`,
which drives both, and stops once `costs` says that a scan would be quicker.

Its answers are `stretches` of the text that are worth reading. `strings` looks for a string in those, and
`matching_lines` for a regular expression, from which `patterns` has taken the strings that it needs.
"""

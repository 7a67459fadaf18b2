"""Conversion by many workers, in which any segment copies from all the text before it.

    caller                                  workers
    `parts` cuts the inputs             ->  `survey` reads a part, and finds its landmarks
    looks the landmarks up              ->  `tasks.match` finds a segment's copies
    bounds the chains, in order         ->  `packing` makes the pages of a group of phrases
    writes the pages

Start at `pipeline`, which is the caller's column. All share the text through `shared_text`, and all else
through files in a `work_folder`, so a task and its result are a few hundred bytes. `plan` decides whether to
do any of this, and `pool` and `workers` run the tasks.
"""

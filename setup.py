"""Compile the hot modules with mypyc. BATLZ_COMPILE=0 installs plain Python, for debugging."""

import os
import sys

from setuptools import Extension, setup

# One shared library a group. Calls inside a group are direct.
GROUPS = {
    "batlz._core": [
        "batlz/fasta/masks.py",
        "batlz/fasta/short_records.py",
        "batlz/fasta/unwrap.py",
        "batlz/format/anchors.py",
        "batlz/format/bases.py",
        "batlz/format/bits.py",
        "batlz/format/coded_phrases.py",
        "batlz/format/compact_encoder.py",
        "batlz/format/compact_phrases.py",
        "batlz/format/elias_fano.py",
        "batlz/format/explicit.py",
        "batlz/format/header_fields.py",
        "batlz/format/layout.py",
        "batlz/format/letter_case.py",
        "batlz/format/metadata.py",
        "batlz/format/name_index.py",
        "batlz/format/newlines.py",
        "batlz/format/packing.py",
        "batlz/format/pages.py",
        "batlz/format/phrase_list.py",
        "batlz/format/phrase_pages.py",
        "batlz/format/record_pages.py",
        "batlz/format/table.py",
        "batlz/format/tree.py",
        "batlz/format/varints.py",
        "batlz/format/words.py",
        "batlz/reading/offsets.py",
        "batlz/resolve/expanded.py",
        "batlz/resolve/plan.py",
        "batlz/resolve/resolver.py",
        "batlz/resolve/text.py",
        "batlz/resolve/walks.py",
        "batlz/resolve/wanted.py",
        "batlz/support/copying.py",
        "batlz/support/integers.py",
        "batlz/support/links.py",
        "batlz/support/strands.py",
    ],
    "batlz.conversion._members": [
        "batlz/conversion/advice.py",
        "batlz/conversion/archive_tree.py",
        "batlz/conversion/catalogue.py",
        "batlz/conversion/inputs/feed.py",
        "batlz/conversion/inputs/folder_items.py",
        "batlz/conversion/inputs/folders.py",
        "batlz/conversion/inputs/item.py",
        "batlz/conversion/inputs/tar_files.py",
        "batlz/conversion/inputs/tar_headers.py",
        "batlz/conversion/storing.py",
        "batlz/writing/entries.py",
    ],
    "batlz.parse._fast": [
        "batlz/parse/fast/base_matcher.py",
        "batlz/parse/fast/chooser.py",
        "batlz/parse/fast/compare.py",
        "batlz/parse/fast/contexts.py",
        "batlz/parse/fast/far_index.py",
        "batlz/parse/fast/hashes.py",
        "batlz/parse/fast/headroom.py",
        "batlz/parse/fast/history.py",
        "batlz/parse/fast/limiter.py",
        "batlz/parse/fast/matcher.py",
        "batlz/parse/fast/parsed.py",
        "batlz/parse/fast/successors.py",
        "batlz/parse/fast/text_matcher.py",
    ],
    "batlz.parse._paper": [
        "batlz/parse/paper/baselines.py",
        "batlz/parse/paper/chains.py",
        "batlz/parse/paper/greedier.py",
        "batlz/parse/paper/greedy.py",
        "batlz/parse/paper/grid.py",
        "batlz/parse/paper/grid_variants.py",
        "batlz/parse/paper/max_tree.py",
        "batlz/parse/paper/parser.py",
        "batlz/parse/paper/source_index.py",
        "batlz/parse/paper/suffixes.py",
        "batlz/parse/paper/wavelet.py",
    ],
}


def extensions() -> list[Extension]:
    if os.environ.get("BATLZ_COMPILE") == "0":
        return []
    from mypyc.build import mypycify

    groups = [(paths, library) for library, paths in GROUPS.items()]
    paths = [path for group, _ in groups for path in group]
    # The modules left uncompiled may import optional extras, which a build does not have.
    flags = ["--follow-imports=silent", "--ignore-missing-imports", "--no-warn-unused-configs"]
    modules: list[Extension] = mypycify([*flags, *paths], separate=groups, debug_level="0")
    if sys.platform == "linux":
        for module in modules:
            # Without this the C compiler may not inline one compiled function into another.
            module.extra_compile_args = [*module.extra_compile_args, "-fno-semantic-interposition"]
    return modules


setup(ext_modules=extensions())

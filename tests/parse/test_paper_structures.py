"""The data structures under the paper's parsers, each against a plain list."""

import random

import pytest
from librt.vecs import vec
from mypy_extensions import i32

from batlz.parse.paper.chains import NO_BOUND, UNLIMITED, Chains
from batlz.parse.paper.grid_variants import CompactGrid, StoredGrid
from batlz.parse.paper.max_tree import MaxTree
from batlz.parse.paper.source_index import SourceIndex
from batlz.parse.paper.wavelet import WaveletMatrix

# Pairs (points, leaf bits), on both sides of whole words, leaves and levels.
SHAPES = [(1, 0), (2, 0), (3, 0), (7, 1), (32, 0), (33, 2), (64, 1), (100, 0), (255, 8), (257, 8), (1500, 8)]


def permutation(rng, size):
    return rng.sample(range(size), size)


def span(rng, size):
    """Return a half-open range, as often short as long."""
    start = rng.randint(0, size)
    return start, rng.randint(start, rng.choice([min(start + 5, size), size]))


@pytest.mark.parametrize("size", [1, 15, 16, 17, 256, 257, 5000])
def test_max_tree(size):
    rng = random.Random(size)
    tree, values = MaxTree(size), [0] * size
    for _ in range(600):
        top = rng.choice([2, 50, UNLIMITED])
        if rng.random() < 0.9:
            index = rng.choice([rng.randrange(size), values.index(max(values))])
            values[index] = rng.randint(0, top)
            tree.assign(index, values[index])
        else:
            start, end = span(rng, size)
            for index in range(start, end):
                values[index] = tree.nodes[index] = rng.randint(0, top)
            tree.refresh(start, end)
        start, end = span(rng, size)
        largest = max(values[start:end], default=0)
        assert tree.maximum(start, end, UNLIMITED) == largest
        enough = rng.randint(1, top)
        assert min(enough, largest) <= tree.maximum(start, end, enough) <= largest


@pytest.mark.parametrize(("size", "leaf_bits"), SHAPES)
def test_wavelet_matrix(size, leaf_bits):
    rows = permutation(random.Random(size), size)
    matrix = WaveletMatrix(vec[i32](rows), leaf_bits)
    assert [matrix.row(column) for column in range(size)] == rows
    order = rows
    for level in range(matrix.height):
        bit = matrix.node_rows(level + 1)
        bits = [int(row & bit > 0) for row in order]
        below = sorted(order, key=bit.__and__)
        assert [matrix.bit(level, place) for place in range(size)] == bits
        assert [matrix.ones_before(level, end) for end in range(size + 1)] == [
            sum(bits[:end]) for end in range(size + 1)
        ]
        assert [below[matrix.down(level, place)] for place in range(size)] == order
        order = below
    assert [order[matrix.bottom(0, column)] for column in range(size)] == rows


@pytest.mark.parametrize("variant", [StoredGrid, CompactGrid])
@pytest.mark.parametrize(("size", "leaf_bits"), SHAPES)
@pytest.mark.parametrize(("top", "first_weight"), [(3, 0), (1000, 500), (UNLIMITED, UNLIMITED)])
def test_five_sided_queries_between_batches_and_single_updates(variant, size, leaf_bits, top, first_weight):
    rng = random.Random(size + top)
    rows = permutation(rng, size)
    columns = sorted(range(size), key=rows.__getitem__)
    grid = variant(vec[i32](rows), first_weight, leaf_bits)
    weights = [first_weight] * size  # By row.
    for _ in range(150):
        if rng.random() < 0.3:
            batch = [rng.randint(0, top) for _ in range(rng.randint(0, size // 15 + 1))][: size - grid.filled]
            weights[grid.filled : grid.filled + len(batch)] = batch
            grid.fill(vec[i32](batch))
        else:
            row = rng.randrange(min(grid.filled + 2, size))
            weights[row] = rng.choice([0, top, weights[row], rng.randint(0, top)])
            grid.assign(columns[row], weights[row])
        for _ in range(4):
            left, right = span(rng, size)
            low, high = rng.choice([(0, size), span(rng, size)])
            least = rng.choice([top, rng.choice(weights), rng.randint(0, top)])
            inside = (r for r in range(low, high) if left <= columns[r] < right and weights[r] >= least)
            assert grid.lowest_row(left, right, low, high, least) == next(inside, -1)


@pytest.mark.parametrize("variant", [StoredGrid, CompactGrid])
def test_a_query_may_reach_beyond_the_grid(variant):
    grid = variant(vec[i32]([2, 0, 1]), 5)
    assert grid.lowest_row(-4, 9, 1, 9, 5) == 1
    assert grid.lowest_row(-4, 9, -4, 9, 6) == -1
    assert variant(vec[i32](), 5).lowest_row(0, 1, 0, 1, 0) == -1


@pytest.mark.parametrize("size", [1, 32, 33, 1024, 3000])
def test_source_index(size):
    rng = random.Random(size)
    positions = permutation(rng, size)
    ranks = sorted(range(size), key=positions.__getitem__)
    index = SourceIndex(vec[i32](positions))
    usable, inherited = [0] * size, [0] * size
    for position in sorted(rng.sample(range(size), min(size, 400))):
        rank = ranks[position]
        usable[rank], inherited[rank] = rng.choice([UNLIMITED, rng.randint(1, 20)]), rng.randint(0, 20)
        index.add(position, rank, usable[rank], inherited[rank])
        index.flush()
        rank = ranks[rng.randint(0, position)]
        usable[rank] = min(usable[rank], rng.randint(0, 20))
        index.lower(rank, usable[rank])
        first, last, length = rng.randrange(size), rng.randrange(size), rng.randint(1, 25)
        direction = 1 if first <= last else -1
        below, since = rng.choice([length, UNLIMITED]), rng.choice([0, rng.randint(0, position)])
        suited = (
            r
            for r in range(first, last + direction, direction)
            if usable[r] >= length and inherited[r] < below and positions[r] >= since
        )
        assert index.find(first, last, direction, length, below, since) == next(suited, -1)


def test_chains():
    rng = random.Random(0)
    chains, known = Chains(50_000, NO_BOUND, []), [0]
    while len(known) < 49_000:
        start, length = len(known), rng.randint(1, rng.choice([5, 500]))
        source = rng.choice([rng.randrange(start), max(start - rng.randint(1, 100), 0)])
        read = [known[source + offset % (start - source)] for offset in range(length)]
        assert chains.longest(source, start, length, NO_BOUND) == max(read)
        assert chains.total(source, start, length) == sum(read)
        chains.copy(source, start, length)
        known += [chain + 1 for chain in read] + [0]

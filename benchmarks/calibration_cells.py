"""The cells of the calibration, and one seed's trial of them.

The data of a cell is fixed. Only the sketch's seed changes from trial to trial, as it would for a
user. An experiment is a pair of functions: one lists its cells, and the other takes a seed and
some of those cells, and yields each with its `Estimate`.
"""

import uuid
from functools import cache
from itertools import groupby
from typing import NamedTuple

import calibration_feeding as feeding
import numpy as np
import pyarrow as pa

import sparkdistinct as sd
from sparkdistinct import classic
from sparkdistinct.sketches import fresh_coins
from sparkdistinct.sketches.datasketches_kind import seed_hash

KMV, MOM, FRESH = METHODS = "KMV and shared-coin CVM", "Median-of-means", "Fresh-coin CVM"
SMALL = 288  # k, and the registers of 32 copies in 9 groups
SET_K = 1024
KNUTH = [f"A{number}" for number in range(1, 9)]


class Cell(NamedTuple):
    row: str
    column: str
    truth: float
    data: str
    size: int


def sketch_of(method, size, seed):
    if method == KMV:
        return sd.KmvSketch(k=size, seed=seed)
    return sd.MomSketch(copies=size // 9, groups=9, seed=seed)


@cache
def stream(data):
    if data == "integers":
        return pa.array(np.arange(10**7))
    if data == "UUIDs":
        rng = np.random.default_rng(0)
        return pa.array([str(uuid.UUID(bytes=rng.bytes(16), version=4)) for _ in range(10**4)])
    if data == "URLs":
        prefix = "https://video.example.com/api/v2/accounts/europe-west/viewers/profile?id="
        return pa.array([f"{prefix}{number}" for number in range(10**4)])
    return pa.array(classic.knuth_stream(data))


@cache
def distinct(data):
    return stream(data).unique() if data in KNUTH else stream(data)


@cache
def batches(data):
    return feeding.batched(distinct(data))


@cache
def following(data):
    return feeding.next_arrivals(stream(data)) if data in KNUTH else None


def small_cells():
    lengths = [0, 1, 287, 288, 289, 290, 293, 300, 320, 360, 432, 576, 864, 1440, 2880]
    lengths += [10**4, 10**5, 10**6]
    return [Cell(f"{n:,}", method, n, "integers", SMALL) for method in METHODS for n in lengths]


def default_cells():
    mom, k = sd.MomSketch(), sd.KmvSketch().k
    cells = []
    for method, c in {KMV: k, MOM: mom.copies * mom.groups, FRESH: k}.items():
        lengths = {"c": c, "c + 1": c + 1, "c + 10": c + 10, "1.05 c": c * 21 // 20, "2 c": 2 * c}
        lengths |= {"100,000": 10**5, "10,000,000": 10**7}
        cells += [Cell(row, method, n, "integers", c) for row, n in lengths.items()]
    return cells


def key_cells():
    return [
        Cell(f"{data}, {n:,}", method, n, data, SMALL)
        for data in ("UUIDs", "URLs")
        for method in METHODS
        for n in (432, 10**4)
    ]


def knuth_cells():
    counts = {data: len(distinct(data)) for data in KNUTH}
    return [
        Cell(f"{data}, {n:,}", method, n, data, SMALL)
        for data, n in counts.items()
        for method in METHODS
    ]


def count_streams(seed, cells):
    """Grow one sketch of each method through the cells of each stream."""
    for data, of_data in groupby(cells, lambda cell: cell.data):
        runs = {run: list(its) for run, its in groupby(of_data, lambda c: (c.column, c.size))}
        hashed = {run: sketch_of(*run, seed) for run in runs if run[0] != FRESH}
        if hashed:
            most = max(map(feeding.reach, hashed.values()))
            lengths = [cell.truth for run in hashed for cell in runs[run]]
            low = feeding.low_hashes(batches(data), seed, most, lengths)
        for (method, size), its in runs.items():
            lengths = [cell.truth for cell in its]
            if method == FRESH:
                lengths = [len(stream(data))] if data in KNUTH else lengths
                buffer = fresh_coins.Buffer(size, seed)
                grown = feeding.grow_buffer(buffer, stream(data), following(data), lengths)
                found = (feeding.fresh_interval([buffer]) for buffer in grown)
            else:
                grown = feeding.grow_sketch(hashed[method, size], distinct(data), low, lengths)
                found = (sketch.interval() for sketch in grown)
            yield from zip(its, found, strict=True)


# Where each partition's run of integers starts and ends, in units of the cell's size.
LAYOUTS = {
    "No overlap": [(0, 1), (1, 2), (2, 3), (3, 4)],
    "Neighbours share half": [(0, 1), (0.5, 1.5), (1, 2), (1.5, 2.5)],
    "Total overlap": [(0, 1)] * 4,
    "One large, three a tenth of it": [(0, 1), (0, 0.1), (0.05, 0.15), (0.95, 1.05)],
    "One partition": [(0, 1)],
}


@cache
def partitions(layout, size):
    """Return the rows of each partition, every value twice, and each value's holders."""
    rng = np.random.default_rng(0)
    held = [np.arange(round(start * size), round(end * size)) for start, end in LAYOUTS[layout]]
    rows = [pa.array(rng.permutation(np.tile(values, 2))) for values in held]
    return rows, np.bincount(np.concatenate(held))


def partition_cells():
    return [
        Cell(layout, f"{size:,} values a partition", len(partitions(layout, size)[1]), layout, size)
        for layout in LAYOUTS
        for size in (320, 2000)
    ]


def count_partitions(seed, cells):
    for cell in cells:
        rows, holders = partitions(cell.data, cell.size)
        buffers = [fresh_coins.Buffer(SMALL, seed, number) for number in range(len(rows))]
        for buffer, values in zip(buffers, rows, strict=True):
            buffer.update(values)
        yield cell, feeding.fresh_interval(buffers, holders)


# The sizes of A, of B, and of their overlap.
PAIRS = [(10**5, 10**5, both) for both in (50_000, 10_000, 1000, 100, 0)]
PAIRS += [(10**5, 1000, 500), (1500, 1500, 750), (10**5, 30_000, 20_000), (10**5, 90_000, 89_000)]
PAIRS += [(20_000, 50, 48)]
OPERATIONS = {
    "A & B": lambda a, b: (a & b).interval(),
    "A - B": lambda a, b: (a - b).interval(),
    "B - A": lambda a, b: (b - a).interval(),
    "Jaccard": lambda a, b: a.jaccard(b),
}


def set_cells():
    return [
        Cell(f"{a:,}; {b:,}; {both:,}", operation, truth, "integers", number)
        for number, (a, b, both) in enumerate(PAIRS)
        for operation, truth in zip(
            OPERATIONS, (both, a - both, b - both, both / (a + b - both)), strict=True
        )
    ]


def combine_sets(seed, cells):
    run = _runs_of_integers(sd.KmvSketch, seed)
    for cell in cells:
        a, b, both = PAIRS[cell.size]
        yield cell, OPERATIONS[cell.column](run(0, a), run(a - both, b))


# The sizes of A, of B, and of their overlap, from one period to the next.
PERIODS = [(10**5, b, both) for b, both in ((10**5, 90_000), (98_000, 90_000), (10**5, 99_000))]
PERIODS += [(10**5, 110_000, 10**5), (10**5, 10**5, 50_000), (10**5, 50_000, 5000)]
PERIODS += [(10_000, 10**5, 5000), (1000, 20_000, 500), (1500, 1500, 1350), (1100, 1200, 900)]
PERIODS += [
    (10**5, 500, 500),
    (10**5, 5000, 3500),
    (10**5, 40_000, 40_000),
    (10**5, 99_000, 99_000),
]


def change_cells():
    return [
        Cell(f"{a:,}; {b:,}; {both:,}", question, truth, "integers", number)
        for number, (a, b, both) in enumerate(PERIODS)
        for question, truth in {"change": b - a, "share": both / a, "count of A": a}.items()
    ]


def compare_periods(seed, cells):
    run = _runs_of_integers(sd.KmvSketch, seed)
    for cell in cells:
        a, b, both = PERIODS[cell.size]
        before, after = run(0, a), run(a - both, b)
        ask = {"change": before.change, "share": before.share}.get(cell.column)
        yield cell, ask(after) if ask else before.interval()


# The sizes of sets that each lie inside the next, so that the part is all of its least superset.
NESTS = [(500, 10**5), (2000, 10**5), (20_000, 10**5), (90_000, 10**5), (2000, 15_000, 10**5)]
NESTS += [(2000, 5000, 12_000, 35_000, 10**5)]


def part_cells():
    return [
        Cell("; ".join(f"{n:,}" for n in sizes), operation, sizes[0], "integers", number)
        for number, sizes in enumerate(NESTS)
        for operation in ("intersection", "difference")
    ]


def nest_sets(seed, cells):
    """Intersect the least set with the others in turn, or subtract disjoint sets of their sizes."""
    run = _runs_of_integers(sd.KmvSketch, seed)
    for cell in cells:
        least, *others = NESTS[cell.size]
        part = run(0, least)
        for n in others:
            part = part & run(0, n) if cell.column == "intersection" else part - run(least, n)
        yield cell, part.interval()


SAMPLED = 10**5
LOGNORMAL = np.random.default_rng(0).lognormal(size=SAMPLED)
PARETO = 1 + np.random.default_rng(0).pareto(1.2, SAMPLED)
QUESTIONS = {
    "count_where, half match": lambda v: v % 2 == 0,
    "count_where, 1 in 100": lambda v: v % 100 == 0,
    "count_where, 1 in 1,000": lambda v: v % 1000 == 0,
    "sum, weights 0 to 99": lambda v: v % 100,
    "sum, log-normal weights": lambda v: LOGNORMAL[v],
    "sum, Pareto weights": lambda v: PARETO[v],
    "sum, 2% pay log-normal amounts": lambda v: LOGNORMAL[v] * (v % 50 == 0),
    "sum, 1 value in 1,000 carries half": lambda v: 1 + 1000 * (v % 1000 == 0),
}


def sample_cells():
    everything = np.arange(SAMPLED)
    return [
        Cell(question, "CvmSketch", float(function(everything).sum()), "integers", SET_K)
        for question, function in QUESTIONS.items()
    ]


def ask_sample(seed, cells):
    sketch = _runs_of_integers(sd.CvmSketch, seed)(0, SAMPLED)
    for cell in cells:
        if cell.row.startswith("sum"):
            yield cell, sketch.sum(QUESTIONS[cell.row], max_weight=greatest_weight(cell.row))
        else:
            yield cell, sketch.count_where(QUESTIONS[cell.row])


@cache
def greatest_weight(question):
    return float(QUESTIONS[question](np.arange(SAMPLED)).max())


def _runs_of_integers(kind, seed):
    """Return a function that sketches `length` integers from `start`, below 200,000."""
    hashes = feeding.low_hashes(batches("integers"), seed, np.inf, [200_000])[1]

    @cache
    def run(start, length):
        sketch = kind(k=SET_K, seed=seed)
        low = hashes[start : start + length] <= feeding.reach(sketch) / length
        return sketch.update(start + np.flatnonzero(low))

    return run


# The size of A. B has as many values, and three quarters of them are in A.
THETA_SIZES = [292, 320, 576, 2880, 20_000]
THETA_QUESTIONS = {
    "count of A": (1, lambda a, b: a.interval()),
    "A or B": (5 / 4, lambda a, b: (a | b).interval()),
    "A & B": (3 / 4, lambda a, b: (a & b).interval()),
    "change": (0, lambda a, b: a.change(b)),
    "share": (None, lambda a, b: a.share(b)),
}


def theta_cells():
    return [
        Cell(f"{n:,}", question, 3 / 4 if times is None else n * times, "integers", n)
        for n in THETA_SIZES
        for question, (times, _) in THETA_QUESTIONS.items()
    ]


def ask_theta(seed, cells):
    """Ask theta sketches that have been stored, and so have lost their k."""

    @cache
    def stored(start, length):
        sketch = sd.ThetaSketch(SMALL, seed=seed).update(np.arange(start, start + length))
        return sd.from_bytes(sketch.to_bytes())

    for cell in cells:
        n, ask = cell.size, THETA_QUESTIONS[cell.column][1]
        yield cell, ask(stored(0, n), stored(n // 4, n))


def cpc_cells():
    return [
        Cell(f"{n:,}", f"k={k}", n, "integers", k)
        for k in (256, 8192)
        for n in (10, 100, 1000, 10**4, 10**5)
    ]


def count_cpc(seed, cells):
    """Grow one sketch of each size through its cells. A few seeds cannot be recorded."""
    seed += (1 << 32) * (seed_hash(seed) == 0)
    for k, its in groupby(cells, lambda cell: cell.size):
        sketch, start = sd.CpcSketch(k, seed=seed), 0
        for cell in its:
            yield cell, sketch.update(np.arange(start, cell.truth)).interval()
            start = cell.truth


EXPERIMENTS = {
    "default": (default_cells, count_streams),
    "small": (small_cells, count_streams),
    "keys": (key_cells, count_streams),
    "knuth": (knuth_cells, count_streams),
    "partitions": (partition_cells, count_partitions),
    "sets": (set_cells, combine_sets),
    "parts": (part_cells, nest_sets),
    "change": (change_cells, compare_periods),
    "sample": (sample_cells, ask_sample),
    "theta": (theta_cells, ask_theta),
    "cpc": (cpc_cells, count_cpc),
}


class Heading(NamedTuple):
    title: str
    rows: str
    method: str


_OF_PAIRS = "Size of A; of B; of the overlap"
HEADINGS = {
    "default": Heading(
        "Counts at the default size",
        "Distinct values",
        "The keys are sequential integers. The sketch is exact up to c values.",
    ),
    "small": Heading(
        "Small sketches",
        "Distinct values",
        "Small sketches are a harder test: `k=288`, or `copies=32, groups=9`. Median-of-means "
        "inverts a mean, which overestimates by a share that falls as 1/`copies`. Its bounds allow "
        "for that.",
    ),
    "keys": Heading(
        "Text keys",
        "Distinct values",
        "The same small sketches, of random UUIDs and of URLs that share 73 leading characters.",
    ),
    "knuth": Heading(
        "Knuth's streams",
        "Stream, and its distinct values",
        "The same small sketches, of the eight streams of a million rows from "
        "[Knuth's note on CVM](../internals/estimators.md#knuths-experiment).",
    ),
    "partitions": Heading(
        "Fresh coins over several partitions",
        "Partitions",
        "Each of four partitions draws its own sample with `k=288`, and a second pass counts the "
        "partitions that hold each sampled value. Each value comes twice in a partition.",
    ),
    "sets": Heading("Intersections and differences", _OF_PAIRS, "KMV sketches with `k=1024`."),
    "parts": Heading(
        "Nested parts",
        "Sizes of the sets",
        "The first set is intersected in turn with larger sets that contain it, or has disjoint "
        "sets of those sizes taken away. Either way, the truth is the size of the first set.",
    ),
    "change": Heading(
        "Changes and shares",
        _OF_PAIRS,
        "`A.change(B)` and `A.share(B)`, of KMV sketches with `k=1024`.",
    ),
    "sample": Heading(
        "Filters and sums",
        "Question",
        "A `CvmSketch` with `k=1024`, of 100,000 values. `max_weight` is the true greatest weight. "
        "The log-normal weights have a sigma of 1, and the Pareto weights an alpha of 1.2.",
    ),
    "theta": Heading(
        "Theta sketches",
        "Values in A",
        "Stored sketches with `k=288`. A and B have one size, and share three quarters of it.",
    ),
    "cpc": Heading(
        "CPC sketches",
        "Distinct values",
        "Of sequential integers; `k=8192` is the default. The bounds are those of the DataSketches "
        "library, and are on the wide side until the count is far above k.",
    ),
}

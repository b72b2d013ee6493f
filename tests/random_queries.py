"""Seeded queries that count distinct values, written once for any way to count.

A shape takes the rows, a random generator and `count`, which gives the Column for a tuple of
names. Given the same seed it builds the same query, whatever `count` is.
"""

from pyspark.sql import Window
from pyspark.sql import functions as F

# No key has more than 300 values, so every sketch of them is exact.
COLUMNS = (
    "id",
    "int(id % 3) AS g",
    "nullif(concat('h', id % 4), 'h0') AS h",
    "nullif(id * id % 211, 1) AS user",
    "IF(id % 17 = 0, NULL, concat('page ', id * 7 % 90)) AS page",
    "date_add(date'2026-01-01', int(id % 13)) AS day",
    "cast(id % 41 / 4 AS decimal(9, 2)) AS price",
)
KEYS = [("user",), ("page",), ("day",), ("price",), ("g", "page"), ("h", "day")]
FILTERS = ["true", "id < 200", "g = 1", "h IS NULL", "user > 100", "page LIKE '%1'", "id * id < 0"]
GROUPS = [["g"], ["h"], ["g", "h"], ["day"], ["user"]]  # the last has more than 128 groups
BESIDE = ["count(*)", "sum(id)", "max(page)", "count(DISTINCT day)", "size(collect_set(g))"]


def _aggregates(draw, count):
    """One of our Columns twice, some others, and perhaps built-ins, in any order."""
    first = count(draw.choice(KEYS))
    chosen = [first, first * 2, *(count(key) for key in draw.sample(KEYS, draw.randrange(3)))]
    chosen += map(F.expr, draw.sample(BESIDE, draw.randrange(3)))
    draw.shuffle(chosen)
    return [each.alias(f"n{i}") for i, each in enumerate(chosen)]


def _parts(rows, draw, how_many):
    return [rows.where(condition) for condition in draw.sample(FILTERS, how_many)]


def whole_table(rows, draw, count):
    return rows.agg(*(count(key) for key in draw.sample(KEYS[:4], draw.randrange(1, 4))))


def groups(rows, draw, count):
    grouped = rows.where(draw.choice(FILTERS)).groupBy(*draw.choice([[], *GROUPS]))
    return grouped.agg(*_aggregates(draw, count))


def grouping_sets(rows, draw, count):
    sets = draw.choice([rows.rollup, rows.cube])(*draw.sample(["g", "h", "day"], 2))
    return sets.agg(F.grouping_id(), *_aggregates(draw, count))


def pivot(rows, draw, count):
    pivoted = rows.where(draw.choice(FILTERS)).groupBy("h").pivot("g", [0, 1, 7])
    return pivoted.agg(count(draw.choice(KEYS))).fillna(0)


def side_by_side(rows, draw, count):
    n = count(draw.choice(KEYS))
    a, b, c = (part.agg(n) for part in _parts(rows, draw, 3))
    return a.crossJoin(b).crossJoin(c)


def subqueries(rows, draw, count):
    n = count(("user",))
    parts = [*_parts(rows, draw, 2), rows.withColumn("user", F.col("id") % draw.randrange(2, 9))]
    a, b, c = (part.agg(n.alias("n")) for part in parts)
    query = "SELECT (SELECT n FROM {a}), (SELECT n FROM {b}), (SELECT n FROM {c})"
    return rows.sparkSession.sql(query, a=a, b=b, c=c)


def joined_counts(rows, draw, count):
    n, by = count(draw.choice(KEYS)), draw.choice(GROUPS)
    a, b = (part.groupBy(*by).agg(n) for part in _parts(rows, draw, 2))
    return draw.choice([a.join(b, by, "full"), a.join(a, by), a.union(b).union(a)])


def count_of_a_self_join(rows, draw, count):
    other = rows.where(draw.choice(FILTERS)).select(F.col("user").alias("id"))
    joined = rows.join(other.hint(draw.choice(["merge", "broadcast"])), "id", "left")
    return joined.groupBy(*draw.choice(GROUPS)).agg(*_aggregates(draw, count))


def ranked_groups(rows, draw, count):
    n, by = count(draw.choice(KEYS)), draw.choice(GROUPS)
    ranked = rows.groupBy(*by).agg(n.alias("n")).orderBy(n.desc(), *by).limit(5)
    return ranked.where("n > 0")


def counts_of_counts(rows, draw, count):
    n = count(("user",))
    return rows.groupBy(draw.choice(["page", "day"])).agg(n.alias("user")).agg(n, F.sum("user"))


def windows(rows, draw, count):
    whole = Window.partitionBy(*draw.choice(GROUPS))
    frames = [whole, whole.orderBy("id"), whole.orderBy("id").rowsBetween(-draw.randrange(9), 2)]
    key = draw.choice(KEYS)
    return rows.where("id < 150").select("id", *(count(key, over) for over in frames))


SHAPES = [
    whole_table,
    groups,
    grouping_sets,
    pivot,
    side_by_side,
    subqueries,
    joined_counts,
    count_of_a_self_join,
    ranked_groups,
    counts_of_counts,
    windows,
]


def as_one(*names):
    """The tuple as one value, which is null if any part is."""
    if len(names) == 1:
        return F.col(names[0])
    return F.when(F.expr(" AND ".join(f"{name} IS NOT NULL" for name in names)), F.struct(*names))


def exact(key, window=None):
    if window is None:
        return F.count_distinct(*key)
    return F.size(F.collect_set(as_one(*key)).over(window))

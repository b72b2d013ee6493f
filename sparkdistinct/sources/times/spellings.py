"""From a time as text to its Unix time, or to null."""

import re

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.times.clock import Clock, clock_seconds, let

_DATE = r"\d{4}-\d\d?-\d\d?"
_FULL = rf"{_DATE}[ T]\d\d?:\d\d?:\d\d?(?:\.\d*)?"
_TIME_OF_DAY = r"(?i):|\dT\d|(\d{4}|[-/.]\d\d?),? \d\d?( ?[AP]M)?\]?$"
# Seconds since 1970, or a finer unit, told by the number of digits. 2026013110 may be an hour.
SINCE_1970 = r"^(?!(?:19|20)\d{8}$)[1-4]\d{9}(?:\d{3}){0,3}(?:\.\d*)?$"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"

# In this order, they turn each spelling that has one meaning into `_FULL`, and perhaps a zone.
_REWRITES = [
    (r"[\s\xa0\u202f]+", " "),
    (r"^\[(.*)\]$", "$1"),
    (r"(?<=\d|Z)\[[\w/+-]+\]$", ""),  # Java names the region after the offset
    (r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),
    (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)", "$1-$2-$3 $4:$5:"),
    (r"^((?:19|20|21)\d\d)(\d\d)(\d\d)$", "$1-$2-$3"),
    (r"^(\d{4})([/.])(\d\d?)\2(\d\d?)", "$1-$3-$4"),
    (r"(?i)^(\d\d?)[ /-]([a-z]{3,9})\.?[ /-](\d{4})", "$3-$2-$1"),
    (r"(?i)^([a-z]{3,9})\.? (\d\d?),? (\d{4})", "$3-$1-$2"),
    (r"(?i)^([a-z]{3}) (\d\d?) (\d\d:.*) (\d{4})$", "$4-$1-$2 $3"),
    *((rf"(?i)^(\d{{4}})-{name}[a-z]*-", f"$1-{n}-") for n, name in enumerate(_MONTHS.split(), 1)),
    (rf"^({_DATE})T?$", "$1 0"),
    (rf"(?i)^({_DATE})(?:[ T:]|, )(?=\d)", "$1 "),
    (r"^(\S+ \d\d?):?(?![\d:.,])", "$1:0"),
    (r"^(\S+ \d\d?:\d\d?):?(?![\d:.,])", "$1:0"),
    (r"^(\S+ [\d:]+)[.,]\d*", "$1"),
    (r"(?i) 12(:[\d:]+ ?[AP]M)", " 0$1"),
    (r"z$", "Z"),
]


def from_any_spelling(sql: str, clock: Clock, date_clock: Clock) -> Column:
    """`sql` gives the text. A date with no time of day starts at midnight on `date_clock`."""
    rewritten = sql
    for pattern, replacement in _REWRITES:
        rewritten = _replaced(rewritten, pattern, replacement)
    is_pm = _matches("text", r"(?i) (0?\d|1[01]):[\d:]+ ?PM")
    rare = _parsed(_replaced("text", r"(?i)(?<=\d) ?[AP]M\b", ""), f"IF({is_pm}, 43200, 0)")
    is_usual = _matches(sql, rf"^{_FULL}(Z|[+-]\d\d:\d\d)?$")
    is_date = _matches(sql, f"^{_DATE}$")
    at_midnight, first_ten = f"concat({sql}, ' 0:0:0')", f"try_cast(left({sql}, 10) AS bigint)"
    found = F.expr(
        f"CASE WHEN {is_usual} THEN {_parsed(sql, '0')} "
        f"WHEN {is_date} THEN {_parsed(at_midnight, '0')} "
        f"WHEN {_matches(sql, SINCE_1970)} THEN named_struct('zoned', true, 'second', {first_ten}) "
        f"ELSE transform(array({rewritten}), text -> {rare})[0] END"
    )
    has_time = F.lit(True) if clock == date_clock else F.expr(_matches(sql, _TIME_OF_DAY))
    return let(
        found,
        lambda time: (
            F.when(time["zoned"], time["second"])
            .when(has_time, clock.when_it_shows(time["second"]))
            .otherwise(date_clock.when_it_shows(time["second"]))
        ),
    )


def _parsed(text: str, added: str) -> str:
    """Return SQL for a struct: the seconds since 1970, and whether the text names their zone."""

    def seconds(zoned: str) -> str:
        return f"unix_seconds(try_cast({zoned} AS timestamp_ltz)) + {added}"

    # Spark alone would also take "2026" for a year, "10:30" for a time today, BST for Bangladesh
    # and AST for Alaska.
    is_zoned = _matches(text, f"^{_FULL} ?(?![AB]ST)[A-Za-z+-]")
    is_bare, as_utc = _matches(text, f"^{_FULL}$"), seconds(f"concat({text}, 'Z')")
    return (
        f"CASE WHEN {is_bare} THEN named_struct('zoned', false, 'second', {as_utc}) "
        f"WHEN {is_zoned} THEN named_struct('zoned', true, 'second', {seconds(text)}) END"
    )


def _matches(sql: str, pattern: str) -> str:
    return f"{sql} RLIKE {_literal(pattern)}"


def _replaced(sql: str, pattern: str, replacement: str) -> str:
    return f"regexp_replace({sql}, {_literal(pattern)}, {_literal(replacement)})"


def _literal(text: str) -> str:
    """What a backslash means in quotes depends on the session."""
    return f"cast(X'{text.encode().hex()}' AS string)"


def from_pattern(
    spark: SparkSession, text: Column, pattern: str, clock: Clock, date_clock: Clock
) -> Column:
    letters = re.sub("'[^']*'", "", pattern)
    required = re.sub(r"\[.*\]", "", letters)
    if clock != date_clock and not re.search("[HhKk]", required):
        as_date = from_pattern(spark, text, re.sub(r"\[.*\]", "", pattern), date_clock, date_clock)
        return F.coalesce(as_date, from_pattern(spark, text, pattern, clock, clock))
    policy = str(spark.conf.get("spark.sql.legacy.timeParserPolicy")).upper()
    # Spark fails on a value that only its old parser takes. To that parser this is three more
    # characters, which no value has; to the new one, it is optional.
    strict = pattern + "[~]" * (policy == "EXCEPTION")
    if not re.search("[VzOXxZ]", letters):
        shown = _from_csv(text, "timestamp_ntz", timestampNTZFormat=strict)
        return clock.when_it_shows(let(shown, clock_seconds))
    if policy == "LEGACY" and "[" in letters:
        raise ValueError(
            f"Spark's legacy parser cannot read the pattern {pattern!r}. "
            "Set spark.sql.legacy.timeParserPolicy=CORRECTED."
        )
    utc, other = (
        F.unix_seconds(_from_csv(text, "timestamp_ltz", timestampFormat=strict, timeZone=zone))
        for zone in ("UTC", "+01:00")
    )
    if "[" not in letters:
        return utc
    # The zone is optional. A value has none if the default makes a difference.
    return let(utc, lambda at: F.when(at == other, at).otherwise(clock.when_it_shows(at)))


def _from_csv(text: Column, kind: str, **options: str) -> Column:
    """Unlike `try_to_timestamp`, this takes neither its type nor its zone from the session."""
    plain = {"sep": "\x01", "quote": "", "enableDateTimeParsingFallback": "false"}
    return F.from_csv(text, f"time {kind}", plain | options)["time"]

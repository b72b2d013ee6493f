"""Says which `time_format` reads some values."""

import re
from collections.abc import Sequence

UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
SPREADSHEET = "spreadsheet"  # days since 1899-12-30, with the time of day as the fraction

_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[/.-])(?P<second>\d\d?|[A-Za-z]{3})(?P=mark)(?P<year>\d{4}|\d\d)"
    r"(?:(?P<gap>,? |T)(?P<hour>\d\d?):\d\d(?P<seconds>:\d\d)?(?P<fraction>[.,]\d{1,9})?"
    r"(?P<half> ?[AaPp][Mm])?(?P<zone> ?(?:Z|[+-]\d\d:?\d\d))?)?"
)
_DIGITS = {8: "yyyyMMdd", 10: "yyyyMMddHH", 12: "yyyyMMddHHmm", 14: "yyyyMMddHHmmss"}
_DIGIT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])?\d*")


def advice(values: Sequence[str], tried: str | None) -> str:
    """Return a sentence with one of the values and, if one is known, the format that reads it."""
    value, formats = next(((v, f) for v in values if (f := formats_of(v, values))), (values[0], []))
    formats = [each for each in formats if each != tried]
    said = f"One value is {value[:60]!r}"
    if len(formats) == 2:
        return (
            f'{said}, which source.time_format = "{formats[0]}" reads if the day comes first, and '
            f'"{formats[1]}" if the month does.'
        )
    if formats:
        return f'{said}, which source.time_format = "{formats[0]}" reads.'
    if tried:
        return f'{said}, which source.time_format = "{tried}" does not read.'
    return f"{said}."


def formats_of(value: str, others: Sequence[str]) -> list[str]:
    """Return each `time_format` that reads the value and fits the others."""
    if _DIGIT_DATE.fullmatch(value) and len(value) in _DIGITS:
        return [_DIGITS[len(value)]]
    if re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", value):
        if 20_000 < float(value) < 80_000:
            return [SPREADSHEET]
        return [unit for unit, per_second in UNITS.items() if 1e8 < float(value) / per_second < 7e9]
    if not (found := _YEAR_LAST.fullmatch(value)):
        return []
    alike = [match for match in map(_YEAR_LAST.fullmatch, others) if match]
    fields = [match[name] for match in alike for name in ("first", "second")]
    width = 2 if min(map(len, fields)) == 2 and any(field[0] == "0" for field in fields) else 1
    day, month, mark = "d" * width, "M" * width, found["mark"]
    rest = mark + "y" * len(found["year"]) + _time_of_day(found, alike)
    if found["second"].isalpha():
        return [f"{day}{mark}MMM{rest}"]
    orders = {"second": f"{day}{mark}{month}{rest}", "first": f"{month}{mark}{day}{rest}"}
    return [
        pattern
        for place_of_month, pattern in orders.items()
        if all(match[place_of_month].zfill(2) <= "12" for match in alike)
    ]


def _time_of_day(found: re.Match[str], alike: list[re.Match[str]]) -> str:
    if not found["hour"]:
        return ""
    is_padded = any((match["hour"] or "").startswith("0") and match["hour"][1:] for match in alike)
    fraction, half, zone = (found[name] or "" for name in ("fraction", "half", "zone"))
    return "".join(
        [
            found["gap"].replace("T", "'T'"),
            ("h" if half else "H") * (1 + is_padded),
            ":mm" + ":ss" * bool(found["seconds"]),
            re.sub(r"\d", "S", fraction),
            re.sub(r"\w+", "a", half),
            re.sub(r"\S+", "XXX" if ":" in zone or "Z" in zone else "XX", zone),
        ]
    )

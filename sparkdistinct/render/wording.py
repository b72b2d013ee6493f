"""Numbers and windows of days, as a page words them."""

from decimal import Decimal

_WINDOWS = {1: "Daily", 7: "Weekly", 30: "Monthly"}


def in_words(value: float | Decimal | None, sign: str = "") -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:{sign},.2f}" if abs(value) >= 1 else f"{value:{sign}.3g}"
    return f"{value:{sign},f}" if isinstance(value, Decimal) else f"{value:{sign},}"


def window_name(days: int) -> str:
    return _WINDOWS.get(days, f"{days}-day")

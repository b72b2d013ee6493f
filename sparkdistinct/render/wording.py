"""An answer's values, as a page words them."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, TypeAlias

from sparkdistinct.render.roles import Role, Shape, bounds_of
from sparkdistinct.values.labels import label_text

Row: TypeAlias = Mapping[str, Any]

_WINDOWS = {1: "Daily", 7: "Weekly", 30: "Monthly"}
_DURATIONS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def worded(role: Role, value: Any) -> str:
    """Return the text of a cell. A number that is not known is blank."""
    if role in (Role.GROUP, Role.VALUE):
        return label_text(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if role in (Role.SHARE, Role.RELATIVE):
        return percent(value, "+" if role is Role.RELATIVE and value else "")
    if role is Role.SECONDS:
        unit, size = next((each for each in _DURATIONS if value >= 2 * each[1]), ("s", 1))
        return f"{round(value / size, 1):g} {unit}"
    return number(value) if role.is_number or role is Role.PENDING else str(value)


def number(value: float | Decimal, sign: str = "") -> str:
    if isinstance(value, float):
        return f"{value:{sign},.2f}" if abs(value) >= 1 else f"{value:{sign}.3g}"
    return f"{value:{sign},f}" if isinstance(value, Decimal) else f"{value:{sign},}"


def percent(share: float, sign: str = "", digits: int = 1) -> str:
    """Take more digits where rounding would turn a few into none, or most into all."""
    while digits < 8 and share not in (0, 1) and round(share, digits + 2) in (0, 1):
        digits += 1
    return f"{share:{sign},.{digits}%}"


def amount(shape: Shape, row: Row) -> str:
    """Return the number that is drawn. A count with any error is not given as if it had none."""
    role, (lower, upper) = shape.roles[shape.value], map(row.get, bounds_of(shape.value))
    text = worded(role, row[shape.value]) or "unknown"
    return f"about {text}" if role is Role.COUNT and lower != upper else text


def remarks(shape: Shape, row: Row) -> list[str]:
    found = []
    for name, words in shape.beside.items():
        role, value = shape.roles[name], row[name]
        if role is Role.VERDICT and value is not None:
            found.append(words.format("significant" if value else "not significant"))
        elif value is not None and (value or role.is_number):
            found.append(words.format(worded(role, value)))
    if missing := sum(row[name] for name in shape.columns(Role.MISSING)):
        found.append(f"{missing:,} {shape.grain}{' is' if missing == 1 else 's are'} missing")
    return found


def row_name(shape: Shape, row: Row) -> str:
    """Return what tells the row from the others of its group and period."""
    words = (worded(shape.roles[n], row[n]) for n in shape.columns(Role.NAME, Role.VALUE))
    name = " and ".join(words)
    for column in shape.columns(Role.POSITION):
        name = f"{row[column]}. {name}" if name else f"{column.replace('_', ' ')} {row[column]}"
    return name


def group_name(shape: Shape, row: Row) -> str:
    metrics = [row[name] for name in shape.columns(Role.METRIC)]
    values = [f"{name} = {label_text(row[name])}" for name in shape.columns(Role.GROUP)]
    return ", ".join(metrics + values)


def window_name(shape: Shape, row: Row) -> str:
    return "".join(_WINDOWS.get(row[n], f"{row[n]}-day") for n in shape.columns(Role.WINDOW))


def short(value: float) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{float(f'{value / size:.3g}'):g}{suffix}"
    return f"{value:g}"

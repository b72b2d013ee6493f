"""The choices that the questions of a store offer."""

EVERY = ("hour", "day", "week", "month", "year")

"""The stated limits. The accelerator's `Wire` and `Keys` classes hold the same numbers."""

MAX_ENTRIES = 1 << 24  # k, or copies times groups
MAX_BYTES = 1 << 28  # one serialised sketch
MAX_DEPTH = 32  # structs, arrays and maps inside each other
MAX_FAMILY_BYTES = (1 << 16) - 1  # the type family's name, which grows with a struct's fields

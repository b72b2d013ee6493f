"""One error class for each thing that a user can get wrong. All are ValueErrors."""


class CorruptSketchError(ValueError):
    """The bytes are not a whole sketch that this release can read."""


class IncompatibleSketchError(ValueError):
    """The sketches cannot be combined without giving a wrong count."""


class UnsupportedTypeError(ValueError):
    """The values are of a type that cannot be counted."""

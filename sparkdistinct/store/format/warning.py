"""The one class of warning about a store."""


class StoreWarning(UserWarning):
    """A warning about a store or its answers, such as a day that is missing or in doubt."""

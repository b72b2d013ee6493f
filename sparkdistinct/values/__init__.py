"""A value's canonical form, its type family and its hash."""

"""Guesses a store's config from the names and values of some logs."""

"""Reads times with no regard to the session's settings."""

"""Reads log files: finds them, learns their layouts and joins their schemas."""

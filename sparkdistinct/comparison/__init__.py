"""Runs the ways to count side by side, and judges them."""

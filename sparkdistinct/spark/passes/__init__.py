"""The routes that need no jar."""

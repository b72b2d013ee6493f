"""What changes a store."""

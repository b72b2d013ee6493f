"""What a store answers."""

"""One file for each kind of sketch, and the table of them."""

"""Delta, Iceberg and Hudi tables that are named by their paths."""

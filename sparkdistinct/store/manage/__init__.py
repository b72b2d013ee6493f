"""The actions by which people look after a store. None of them needs Spark."""

"""A store on disk: its commits, its data files and the transaction that changes them."""

"""The accelerator: its Java, its build and the jar that the build leaves here."""

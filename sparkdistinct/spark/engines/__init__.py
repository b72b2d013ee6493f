"""The JVM accelerator and the Pandas UDAFs, behind one interface."""

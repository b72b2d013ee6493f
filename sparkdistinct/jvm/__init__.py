"""The accelerator: its Java, its build and the jar that the build leaves here."""

from importlib import resources

JAR = resources.files(__name__).joinpath("accelerator.jar")
NO_JAR = (
    "this copy of sparkdistinct has no accelerator.jar; "
    "to build one, install a JDK, 17 or newer, and then sparkdistinct again with pip --no-cache-dir"
)

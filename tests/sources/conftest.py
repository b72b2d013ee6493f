import pytest


@pytest.fixture(scope="session")
def remote(spark, tmp_path_factory):
    """Return the prefix under which temporary files are on a file system that only Hadoop knows."""
    top = tmp_path_factory.getbasetemp().parts[1]
    spark._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.tests.link./{top}", f"file:/{top}")
    return "viewfs://tests"


@pytest.fixture(params=["local", "remote"])
def prefix(request):
    return request.getfixturevalue("remote") if request.param == "remote" else ""

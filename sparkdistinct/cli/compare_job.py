"""The entry point of the first release's compare job, whose copies must keep running."""

from collections.abc import Sequence

from sparkdistinct.cli.job import Job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.render.comparison_files import compare_logs
from sparkdistinct.sources.opening import read_logs


def main(argv: Sequence[str]) -> int:
    return Job("compare", "compare").run(_compare, argv)


def _compare(job: Job) -> None:
    source, settings = job.config["input"], job.config["compare"] | job.config["accuracy"]
    with spark_session(job.args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        found = compare_logs(logs, settings.pop("columns"), settings.pop("by", []), **settings)
    job.write(found)

"""The entry point of the first release's count job, whose copies must keep running."""

from collections.abc import Sequence

from sparkdistinct.cli.job import Job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.render.counts import count_named
from sparkdistinct.sources.opening import read_logs


def main(argv: Sequence[str]) -> int:
    return Job("count_distinct", "count").run(_count, argv)


def _count(job: Job) -> None:
    source, count = job.config["input"], job.config["count"]
    with spark_session(job.args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        job.write(count_named(logs, count["columns"], count.get("by", []), job.config["accuracy"]))

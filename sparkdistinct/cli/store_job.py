"""The entry point of the first release's store jobs, whose copies must keep running."""

from collections.abc import Callable, Sequence
from datetime import date

from pyspark.sql import DataFrame

from sparkdistinct.cli.job import Job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.store.query.store import Store, open_store
from sparkdistinct.store.update.run import update_store

Question = Callable[[Store, date | None, date | None], DataFrame]


def run_job(name: str, question: Question, argv: Sequence[str]) -> int:
    """Update the store, then ask it the question about the same days. Returns the exit status."""

    def update_and_answer(job: Job) -> None:
        with spark_session(job.args) as spark:
            job.summary |= update_store(spark, job.args.config, **job.update_options)
            answer = question(open_store(spark, job.config["store"]), job.start, job.end)
            if job.output is None:
                answer.show(40, truncate=False)
            else:
                answer.write.parquet(job.output)

    return Job(name, "store").run(update_and_answer, argv)

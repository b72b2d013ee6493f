"""An Airflow 3 DAG that adds each finished day to the active users store.

Copy it to Airflow's DAG folder. Set the variable `sparkdistinct_home` to the folder that holds
jobs/ and conf/, and put spark-submit on the workers' PATH.
"""

from datetime import datetime, timedelta, timezone

from airflow.providers.standard.operators.bash import BashOperator  # type: ignore[import-not-found]
from airflow.sdk import DAG  # type: ignore[import-not-found]

with DAG(
    dag_id="active_users",
    schedule="30 2 * * *",
    start_date=datetime(2026, 1, 2, tzinfo=timezone.utc),
    catchup=False,
    # A run that is killed leaves the store as it was, so it is always safe to try again.
    default_args={"retries": 3, "retry_delay": timedelta(minutes=30)},
):
    BashOperator(
        task_id="update_store",
        # Yesterday is the last day that is over on the store's own clock. With --to, late rows of
        # earlier days are taken in too; with --date they would wait.
        bash_command='cd "$HOME_OF_JOBS" && spark-submit jobs/active_users.py '
        "conf/active_users.toml --to yesterday",
        env={"HOME_OF_JOBS": "{{ var.value.sparkdistinct_home }}"},
        append_env=True,
    )

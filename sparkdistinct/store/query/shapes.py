"""The shapes of the answers about cohorts, funnels, experiments and activity."""

from collections.abc import Callable
from dataclasses import replace

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.store.query.plan import QuestionPlan
from sparkdistinct.store.query.selection import Selection

DAYS_ACTIVE = Shape(
    "Days active",
    "A bar counts those who came on exactly so many days of the window.",
    Chart.HISTOGRAM,
    {"days_active": Role.POSITION, "share": Role.SHARE},
    caption="days active",
)
FREQUENCY = Shape(
    "Frequency",
    "Each count is of those with at least so many events.",
    Chart.HISTOGRAM,
    {"at_least": Role.POSITION, "share": Role.SHARE},
    caption="events, at least",
)
EVENTS = Shape(
    "Events",
    "The sampled users' events on each day, scaled up by their weights. This is an estimate "
    "unless every weight is 1.",
    Chart.TIMELINE,
    {"user": Role.ID, "time": Role.INSTANT, "count": Role.COUNT, "weight": Role.WEIGHT},
    value="count",
    size="count",
    unit="day",
)
LIFECYCLE = Shape(
    "New, returning and lapsed",
    "New: seen for the first time since the store began. Returning: seen on some earlier {unit} "
    "too. Lapsed: seen the {unit} before but not this {unit}; they may come back, so this is not "
    "churn.",
    Chart.ROWS,
    {"lifecycle": Role.NAME},
    newcomers=True,
)
RETENTION = Shape(
    "Retention",
    "A row is the cohort that was first seen in one {unit}, with its size. A cell is the "
    "percentage of it that was seen so many {unit}s later.",
    Chart.GRID,
    {
        "cohort": Role.PERIOD,
        "periods_later": Role.POSITION,
        "cohort_size": Role.COUNT,
        "share": Role.SHARE,
    },
    value="share",
    beside={"cohort_size": "{}", "estimate": "{}"},
    newcomers=True,
    caption="{unit}s later",
)
FUNNEL = Shape(
    "Funnel",
    "A step counts those in it and in every step before it, in any order of time.",
    Chart.ROWS,
    {
        "step": Role.POSITION,
        "name": Role.NAME,
        "share": Role.SHARE,
        "step_share": Role.SHARE,
        "median_seconds": Role.SECONDS,
    },
    beside={"share": "{}", "median_seconds": "median wait {}"},
)
ORDERED_FUNNEL = replace(
    FUNNEL,
    heading="Ordered funnel",
    key="A step counts those who took it and all the steps before it, in order and within the "
    "time limit. A wait is the time since the step before.",
)
EXPERIMENT = Shape(
    "Experiment",
    "A bar is the share of an arm that converted. Lift is relative to the control, and is "
    "significant when neither chance nor the sketches' error explains it.",
    Chart.GROUPS,
    {
        "exposed": Role.COUNT,
        "converted": Role.COUNT,
        "rate": Role.SHARE,
        "lift": Role.RELATIVE,
        "significant": Role.VERDICT,
        "in_several_arms": Role.COUNT,
    },
    value="rate",
    size="exposed",
    beside={"lift": "lift {}", "significant": "{}"},
    keeps_order=True,
)


def shaped(
    ask: Callable[[Selection], QuestionPlan], shape: Shape
) -> Callable[[Selection], QuestionPlan]:
    return lambda selection: replace(ask(selection), shape=shape)

"""The keywords that choose how Spark counts. Flags and TOML keys are made from them."""

from typing import Annotated, Literal

Engine = Annotated[Literal["auto", "jvm", "pandas"], "what counts (default: auto)"]
Coins = Annotated[Literal["shared", "fresh"], "fresh is Knuth's hash-free CVM (default: shared)"]

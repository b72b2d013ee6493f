"""All that code outside a kind may know of a sketch's state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sparkdistinct.values.xxh64 import Hashes


@dataclass(frozen=True)
class State(ABC):
    """Each kind adds its own fields. It is immutable, so a failed update changes nothing."""

    method: str
    size: int  # k, or copies
    groups: int  # 1 but for median-of-means
    seed: int
    family: str

    @property
    @abstractmethod
    def exact_count(self) -> int | None:
        """The number of distinct values, while it is known."""

    @property
    def exact_hashes(self) -> Hashes | None:
        """The hash of every value, for a kind that holds them all while it is exact."""
        return None

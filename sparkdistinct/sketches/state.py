"""All that code outside a kind may know of a sketch's state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass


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

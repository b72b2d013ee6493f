"""What a kind of sketch tells the rest of the package about itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

from sparkdistinct.sketches import envelope
from sparkdistinct.sketches.sizing import Spec, check_keywords, check_whole
from sparkdistinct.sketches.state import State
from sparkdistinct.values.errors import IncompatibleSketchError
from sparkdistinct.values.hashing import Hashing, Xxh64Hashing
from sparkdistinct.values.limits import MAX_ENTRIES


class Kind(ABC):
    """A kind's sizing, bytes and abilities. Ask it these, and never compare its name."""

    name: str  # the value of `method`, and the start of the Column `<name>_sketch`
    title: str  # its name in a sentence
    number: int  # in the header, and the order in which empty sketches give way
    size_keywords: tuple[str, ...]
    hashing: Hashing = Xxh64Hashing()
    default_seed = 0
    package: str | None = None  # one that it needs in Python, and that may not be installed

    keeps_values = False  # so it needs each value's bytes beside the hash
    intersects = False  # it samples the set, so it has set algebra and can lose a key
    counts_exactly = True  # until it has seen more values than its capacity
    has_count = True  # there is a Column `approx_distinct_<name>`
    has_fresh_coins = False
    records_shape = True  # its bytes hold its size and seed; if not, `read` infers what it can
    # The few hashes of a large input that decide the sketch, so that a pass may drop the rest.
    decided_by: Literal["smallest hashes", "register minima"] | None = None

    def spec(self, options: Mapping[str, Any], *, fresh: bool = False) -> Spec:
        """Check the keywords and return the sketch that they ask for. None means not given."""
        given = {name: value for name, value in options.items() if value is not None}
        check_keywords(self.name, self.size_keywords, given, fresh)
        seed = check_whole("seed", given.pop("seed", self.default_seed), -(1 << 63), (1 << 63) - 1)
        size, groups = self.shape(given, fresh)
        if size * groups > MAX_ENTRIES:
            asked = ", ".join(f"{name}={value!r}" for name, value in given.items())
            raise ValueError(
                f"With {asked} the sketch would pass the limit of {MAX_ENTRIES:,} entries. "
                "Ask for less accuracy, or count exactly with count_distinct."
            )
        return Spec(self.name, size, groups, seed)

    def size_text(self, spec: Spec) -> str:
        """Return the keywords that give this size, such as `k=9604`."""
        sizes = zip(self.size_keywords, (spec.size, spec.groups), strict=False)
        return ", ".join(f"{name}={size}" for name, size in sizes)

    def exact_limit(self, spec: Spec) -> int:
        """Return the most distinct values that are counted exactly."""
        return spec.capacity if self.counts_exactly else 0

    def for_counting(self, spec: Spec) -> Spec:
        """Return the cheapest sketch that gives the same estimate."""
        return spec

    def check_intersects(self) -> None:
        if not self.intersects:
            raise IncompatibleSketchError(
                f"{self.title[0].upper()}{self.title[1:]} sketches only merge. For intersection, "
                "difference, Jaccard, change or share, build KMV or CVM sketches."
            )

    def check_seeds(self, ours: int, theirs: int) -> None:
        if ours != theirs:
            raise IncompatibleSketchError(
                f"Cannot merge sketches made with different seeds ({ours} and {theirs}). "
                f"Rebuild one of them with seed={ours}."
            )

    def blank(self, spec: Spec) -> Any:
        """Return the state of a sketch that has seen nothing."""
        shape = (spec.size, spec.groups, spec.seed)
        return envelope.Record(self.name, *shape, "", envelope.EXACT, envelope.NO_HASHES)

    def resized(self, state: State, size: int) -> State:
        """Return the state that was read, given the size at which it is known to have been made."""
        return state

    def recognises(self, data: bytes) -> bool:
        """Say whether these bytes are this kind's to read, or to refuse."""
        return envelope.is_of_kind(data, self.number)

    @abstractmethod
    def shape(self, given: Mapping[str, Any], fresh: bool) -> tuple[int, int]:
        """Return the size and the groups for these keywords, of which none conflict."""

    @abstractmethod
    def entry_bytes(self, spec: Spec, key_bytes: int) -> tuple[float, float]:
        """Return the usual bytes of an entry in a full sketch, and in one that is still exact."""

    @abstractmethod
    def write(self, record: Any) -> bytes: ...

    @abstractmethod
    def read(self, data: bytes) -> State: ...

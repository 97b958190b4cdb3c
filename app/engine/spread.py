"""Work that can be done in pieces, in any order and anywhere, with the very same result."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

from app.engine.fields import Progress, no_progress, part_of

Item = TypeVar("Item")
Result = TypeVar("Result")


class Spread:
    """Does the pieces here, in turn. A job's own kind hands them to other workers too."""

    def map(
        self, work: Callable[[Item, Progress], Result], items: Sequence[Item], progress: Progress = no_progress
    ) -> list[Result]:
        """`work` must not change what it is given, as it may be given a copy."""
        results = []
        for index, item in enumerate(items):
            progress(index / len(items))
            results.append(work(item, part_of(progress, index, len(items))))
        return results

    def share(self, *values: object) -> None:
        """Say that many pieces will refer to these, so that they are sent only once."""

    def once(self, make: Callable[[], Result]) -> Result:
        """For an input that can change. If the work is taken up again, it goes on from the same one."""
        return make()


HERE = Spread()


def slices(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    """Up to `count` runs of nearly equal length, in order."""
    edges = [len(items) * index // count for index in range(count + 1)]
    return [items[start:end] for start, end in pairwise(edges) if end > start]

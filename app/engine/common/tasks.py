"""Work that can be done in any order and anywhere, with the very same result."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from app.engine.common.fields import Progress, no_progress, part_of

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Runner:
    """Does the tasks here, in turn. A job's own runner hands them to other workers too."""

    def map(
        self,
        task: Callable[[Shared, Item, Progress], Result],
        shared: Shared,
        items: Sequence[Item],
        progress: Progress = no_progress,
    ) -> list[Result]:
        """Call `task` for each item. It must change nothing that it is given, as that may be a copy.

        To run in a job, it must be listed in `workers.tasks`, and Pydantic must be able to make JSON of its types.
        """
        results = []
        for index, item in enumerate(items):
            progress(index / len(items))
            results.append(task(shared, item, part_of(progress, index, len(items))))
        return results


INLINE = Runner()

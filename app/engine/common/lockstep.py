"""Working on many parts at once, with code that is written for one.

A NumPy call on one part's short arrays costs more than its arithmetic. So code for one part is a generator, which
pauses wherever it needs such arrays. `together` takes many parts up to their next pause, does that step for all of them
in the rows of one array, and lets them go on. `alone` is the case of one.

>>> def squares(numbers):
...     print("squaring", numbers)
...     return [each * each for each in numbers]
>>> def area(side):
...     return 0 if side < 0 else (yield from in_step(squares, side))
>>> together([area(2), area(-1), area(3)])
squaring (2, 3)
[4, 0, 9]
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Step = Callable[[Sequence[Item]], Sequence[Result]]
"""Gives one result for each item, which does not depend on the other items."""
Steps = Generator[tuple[Step[Any, Any], Hashable, Any], Any, Result]
"""One part's work. Take its result with `yield from`, `alone` or `together`."""
_ROWS_AT_ONCE = 64  # Their arrays then stay in the processor's cache.


def in_step(step: Step[Item, Result], item: Item, alike: Hashable = None) -> Steps[Result]:
    """The step's result for this item. It is taken with the other parts' items that have an equal `alike`."""
    result: Result = yield step, alike, item
    return result


def alone(part: Steps[Result]) -> Result:
    """One part's result."""
    return together([part])[0]


def together(parts: Iterable[Steps[Result]]) -> list[Result]:
    """Each part's result. An error in a step is raised within the part that caused it, and in no other."""
    parts = list(parts)
    results: list[Any] = [None] * len(parts)
    answers: dict[int, Any] = dict.fromkeys(range(len(parts)))
    while answers:
        waiting: dict[tuple[Step[Any, Any], Hashable], list[tuple[int, Any]]] = defaultdict(list)
        for index, answer in answers.items():
            part = parts[index]
            try:
                step, alike, item = part.throw(answer) if isinstance(answer, Exception) else part.send(answer)
            except StopIteration as end:
                results[index] = end.value
            else:
                waiting[step, alike].append((index, item))
        answers = {}
        for (step, _), group in waiting.items():
            for start in range(0, len(group), _ROWS_AT_ONCE):
                indices, items = zip(*group[start : start + _ROWS_AT_ONCE], strict=True)
                answers.update(zip(indices, _answers(step, items), strict=True))
    return results


def _answers(step: Step[Any, Any], items: Sequence[Any]) -> Sequence[Any]:
    """For each item, its result or its error."""
    try:
        return step(items)
    except Exception as error:
        if len(items) == 1:
            return [error]
    return [_answers(step, [item])[0] for item in items]

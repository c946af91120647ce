"""How bulk work is cut up and ordered."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

RUNS_PER_TRANSACTION = 50  # On SQLite the service cannot write until a transaction ends.
LARGEST_CHUNK = 20  # Larger ones save little more of the cost of sending, and hold more memory.
KEYS_PER_STATEMENT = 400  # Old versions of SQLite take at most 999 parameters.

Item = TypeVar("Item")


def batches(
    items: Iterable[Item], size: int, weight: Callable[[Item], int] = lambda _: 1
) -> Iterator[list[Item]]:
    """Consecutive items, until their weights add up to `size`."""
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += weight(item)
        if total >= size:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def chunk_for(count: int) -> int:
    """How many of `count` items go to a process at once. A hundred chunks keep all cores busy."""
    return min(count // 100 + 1, LARGEST_CHUNK)


def in_turns(items: Iterable[Item], tube_of: Callable[[Item], object]) -> list[Item]:
    """Every tube's first item, then every tube's second, and so on.

    A tube's first good fit pins its model, and fits of that tube begun earlier are done again.
    """
    turns: Counter[object] = Counter()

    def turn(item: Item) -> int:
        turns[tube_of(item)] += 1
        return turns[tube_of(item)]

    return sorted(items, key=turn)

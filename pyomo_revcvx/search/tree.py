"""The one branch-and-bound search. A method supplies the bounding and the branching."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from .progress import HandOver, Progress

#: Past this much memory in open nodes the search goes depth first, which opens few more.
QUEUE_BYTES = 400_000_000
#: A dive goes on while its bound is within this share of the gap from the best open one.
_DIVE_SHARE = 0.1
#: Once no bound can ever be proved, so many more nodes may still find a better point.
_NODES_WITHOUT_A_BOUND = 50


class Node(Protocol):
    #: No feasible point of the node costs less.
    bound: float


NodeT = TypeVar("NodeT", bound=Node)
Expand = Callable[[list[NodeT]], Sequence[Sequence[NodeT]]]


class OpenNodes(Generic[NodeT]):
    """Best bound first, until full; later nodes go on a stack, which is emptied first."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._heap: list[tuple[float, int, NodeT]] = []
        #: Each node with the least bound at or below it.
        self._stack: list[tuple[float, NodeT]] = []
        # Among equal bounds the newest goes first, which reaches feasible points sooner.
        self._age = itertools.count(0, -1)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        return min(
            self._heap[0][0] if self._heap else math.inf,
            self._stack[-1][0] if self._stack else math.inf,
        )

    def push(self, node: NodeT) -> None:
        if len(self._heap) < self.capacity and not self._stack:
            heapq.heappush(self._heap, (node.bound, next(self._age), node))
        else:
            below = self._stack[-1][0] if self._stack else math.inf
            self._stack.append((min(below, node.bound), node))

    def pop(self, cutoff: float) -> NodeT | None:
        """The next node whose bound is below `cutoff`."""
        while self._stack:
            node = self._stack.pop()[1]
            if node.bound < cutoff:
                return node
        if self._heap and self._heap[0][0] < cutoff:
            return heapq.heappop(self._heap)[2]
        self._heap.clear()
        return None


class Tree(Generic[NodeT]):
    """`expand` takes up to `batch_size` nodes, so that one NumPy call can serve them all. It
    returns families of children, each with its most promising first. They cover every feasible
    point of the nodes below the cutoff, except for what it has passed to `progress.set_aside`."""

    def __init__(
        self, progress: Progress, expand: Expand[NodeT], capacity: int, batch_size: int, dive: bool
    ) -> None:
        self.progress, self.expand = progress, expand
        self.batch_size, self.dive = batch_size, dive
        self.waiting: OpenNodes[NodeT] = OpenNodes(capacity)
        #: The newest children, which are not yet waiting.
        self.families: Sequence[Sequence[NodeT]] = []

    def next_batch(self) -> list[NodeT]:
        """All other open nodes are then waiting."""
        progress, waiting, batch = self.progress, self.waiting, []
        cutoff, best_open = progress.cutoff, waiting.bound
        for family in self.families:
            children = [child for child in family if child.bound < cutoff]
            if self.dive and children and _worth_diving(children[0], best_open, progress):
                batch.append(children.pop(0))
            for child in reversed(children):
                waiting.push(child)
        self.families = []
        size = max(1, min(self.batch_size, _largest_batch(progress.nodes), progress.nodes_left))
        while len(batch) > size:
            waiting.push(batch.pop())
        while len(batch) < size and (node := waiting.pop(cutoff)) is not None:
            batch.append(node)
        return batch

    def search(self, batch: list[NodeT]) -> None:
        self.progress.count_nodes(len(batch))
        self.families = self.expand(batch)

    def drained(self, batch: list[NodeT]) -> list[NodeT]:
        """`batch` and the waiting nodes, in the order in which they would be searched."""
        return batch + list(iter(lambda: self.waiting.pop(self.progress.cutoff), None))


def branch_and_bound(
    progress: Progress,
    roots: Sequence[NodeT],
    expand: Expand[NodeT],
    node_bytes: int,
    batch_size: int = 1,
    dive: bool = True,
) -> None:
    """Search until no node can beat the cutoff, keeping `progress.bound` true throughout."""
    tree = Tree(progress, expand, max(1, QUEUE_BYTES // node_bytes), batch_size, dive)
    tree.families, last_node = [roots], math.inf
    while True:
        batch = tree.next_batch()
        progress.open_nodes = len(tree.waiting) + len(batch)
        progress.raise_bound(min([tree.waiting.bound, *(node.bound for node in batch)]))
        if not batch or progress.closed:
            return
        if progress.unresolved == -math.inf:
            last_node = min(last_node, progress.nodes + _NODES_WITHOUT_A_BOUND)
            if progress.nodes >= last_node:
                raise HandOver("no bound can be proved")
        elif progress.crew and progress.crew.finishes(tree, batch):
            return
        tree.search(batch)


def _largest_batch(nodes: int) -> int:
    """A batch grows with the tree, since a small tree gains most from a strict order."""
    return min(2 + nodes // 2, 32 + nodes // 32)


def _worth_diving(child: Node, best_open: float, progress: Progress) -> bool:
    if child.bound <= best_open:
        return True
    if progress.cutoff == math.inf:
        # With no incumbent to end a dive, return to the best bound now and then.
        return progress.nodes % 400 < 360
    return child.bound - best_open < _DIVE_SHARE * (progress.cutoff - best_open)

"""What the solvers need of a checkpoint. `scan/checkpoint.py` keeps one on disk.

A task is a fixed sequence of *steps*, such as finding one level of a block or ruling the block out.
A task that is run again skips the steps whose outcome is known, and takes up the unfinished one.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.solvers.maps import LinearMap, stored_matrix


class Snapshot(NamedTuple):
    """An iteration's state before a product: numbers for JSON, and this rank's part of vectors."""

    numbers: Any
    vectors: list[np.ndarray]


class Checkpoint:
    """A checkpoint that keeps nothing. In a subclass, all ranks of `comm` make each call together.

    Vectors are real: if H is complex, their real parts are followed by their imaginary parts.

    Attributes:
        whole_blocks: Spin flip must not split the blocks, since they were begun without it.
    """

    comm: Any = None
    whole_blocks = False

    def outcome(self, step: str) -> Any:
        """What `finish` was told, in this run or an earlier one; else None."""
        return None

    def finish(self, step: str, outcome: Any) -> None:
        """Record a step's outcome, which must be something that JSON can hold."""

    def keep_state(self, step: str, block: Block, state: np.ndarray) -> None:
        """Save the state that a step found, if the task still holds it when it is time to save."""

    def state(self, step: str, block: Block) -> np.ndarray | None:
        """The state that `keep_state` saved for this step, or None."""
        return None

    def snapshot(self, step: str, block: Block) -> Snapshot | None:
        """Where an earlier run left this step."""
        return None

    def following(
        self, step: str, block: Block, snapshot: Callable[[], Snapshot]
    ) -> AbstractContextManager[None]:
        """A context for one step, in which any `poll` may call `snapshot` to save its state."""
        return nullcontext()

    def poll(self) -> None:
        """Save, if it is time. After a signal, save and stop the run."""

    def unless_known(self, step: str, limit: float, compute: Callable[[], Any]) -> Any:
        """The outcome of a step that looks for what lies below `limit`, computed only once."""
        known = self.outcome(step)
        if known is not None and limit <= known["limit"]:
            return known["found"]
        found = compute()
        self.finish(step, {"limit": float(limit), "found": found})
        return found


NO_CHECKPOINT = Checkpoint()


class Polling(LinearMap):
    """A map that lets the checkpoint be written before each product."""

    def __init__(self, inner: LinearMap, checkpoint: Checkpoint) -> None:
        self.comm, self.size, self.dimension = inner.comm, inner.size, inner.dimension
        self._inner, self._checkpoint = inner, checkpoint
        self.petsc_matrix = stored_matrix(inner)

    def rough(self) -> AbstractContextManager[None]:
        return self._inner.rough()

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        self._checkpoint.poll()
        self._inner.step(x, y, a, b, c)

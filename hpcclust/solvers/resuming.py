"""What the solvers need of a checkpoint. `scan/checkpoint.py` keeps one on disk.

A task is a fixed sequence of *steps*, such as finding one level of a block or ruling the block out.
A task that is run again skips the steps whose outcome is known, and takes up the unfinished one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.solvers.maps import LinearMap, stored_matrix

Arrays = dict[str, np.ndarray]
T = TypeVar("T")
_ROUNDING = 1e-13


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

    def arrays(self, step: str) -> Arrays | None:
        """What `keep_arrays` was last given for this step in an earlier run, or None."""
        return None

    def keep_arrays(self, step: str, arrays: Arrays | Callable[[], Arrays]) -> None:
        """Save a step's arrays, which all ranks hold alike, in place of any that it had.

        They must not change afterwards. A function is called only when it is time to save.
        """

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

    def once(self, step: str, compute: Callable[[], Arrays]) -> Arrays:
        """The arrays of a step, computed `in_one_go` unless an earlier run has saved them.

        The name must tell the step from all others that any job gives this task.
        """
        return compute()

    def in_one_go(self) -> AbstractContextManager[None]:
        """A context in which eigensolvers keep nothing, so a rerun finds the very same states.

        Steps of `once` inside it are saved as usual, and forgotten at its end.
        """
        return nullcontext()

    def fingerprint(self, block: Block, state: np.ndarray) -> str:
        """A name for this very state, on any number of ranks, for the steps that start from it.

        A degenerate level that is solved again gives other states, which must not share steps.
        """
        return ""

    def unless_known(self, step: str, limit: float, compute: Callable[[], Any]) -> Any:
        """The outcome of a step that looks for what lies below `limit`, computed only once."""
        known = self.outcome(step)
        # A limit comes from an energy, whose last bits differ when it is taken from a saved state.
        if known is not None and limit <= known["limit"] + _ROUNDING * max(
            1.0, abs(known["limit"])
        ):
            return known["found"]
        found = compute()
        self.finish(step, {"limit": float(limit), "found": found})
        return found


NO_CHECKPOINT = Checkpoint()


class Sums(Protocol):
    """Something that many steps add to, and that arrays can describe."""

    def as_arrays(self) -> Arrays: ...

    def restore(self, arrays: Arrays) -> None: ...


class Tally:
    """Saves `sums` whose terms are too large to keep, with a list of the steps that they hold.

    Products with H may save at any time. So a step must change the sums only after its last
    product, or in the steps of an inner loop.
    """

    def __init__(self, checkpoint: Checkpoint, step: str, sums: Sequence[Sums]) -> None:
        self._checkpoint, self._step, self._sums = checkpoint, step, sums
        self._path = ""
        self._done: list[str] = []
        if (saved := checkpoint.arrays(step)) is not None:
            self._done = saved["done"].tolist()
            for number, own in enumerate(sums):
                names = [name for name in saved if name.startswith(f"{number}/")]
                own.restore({name.partition("/")[2]: saved[name] for name in names})

    def each(self, name: str, items: Iterable[T]) -> Iterator[T]:
        """The items that the sums don't hold yet. The loop's body is one step, `in_one_go`."""
        outer = self._path
        for number, item in enumerate(items):
            if (path := f"{outer}{name} {number}/") in self._done:
                continue
            self._path = path
            with self._checkpoint.in_one_go():
                yield item
            self._path = outer
            self._done = [*(done for done in self._done if not done.startswith(path)), path]
            self._checkpoint.keep_arrays(self._step, self._as_arrays)
            self._checkpoint.poll()

    def _as_arrays(self) -> Arrays:
        arrays = {"done": np.array(self._done)}
        for number, own in enumerate(self._sums):
            arrays |= {f"{number}/{name}": array for name, array in own.as_arrays().items()}
        return arrays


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

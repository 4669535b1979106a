"""Run under mpirun: builds what the solve of a huge block needs, on pages that are never touched.

Its argument is a JSON list of cases: the ring's `L`, `up` and `down`, `subspace`, and optionally
PETSc's `options` and whether to build the kernel's `messages` too. It prints what each case gave.
"""

import ctypes
import json
import mmap
import resource
import sys
from types import SimpleNamespace

import numpy as np

from hpcclust.errors import InputError
from hpcclust.hamiltonian.block import Block
from hpcclust.job import Solver
from hpcclust.model.charges import Charges
from hpcclust.model.superclusters import partition
from hpcclust.parallel import world
from hpcclust.solvers import slepc
from hpcclust.solvers.cost import choose_method
from hpcclust.solvers.indices import longest_vector
from hpcclust.solvers.problem import Problem
from tests.models import model_of

NO_RESERVE = 0x4000  # Linux's MAP_NORESERVE
PLACE = ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p  # the caller's line, function and file
RESULT = ctypes.POINTER(ctypes.c_void_p)
MALLOC = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, ctypes.c_uint8, *PLACE, RESULT)
FREE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *PLACE)


class UntouchedPages:
    """Gives PETSc fresh pages for its large arrays. Its own allocator would write zeros on them."""

    def __init__(self):
        library = ctypes.CDLL(slepc.libraries()[0].__file__)
        slots = [ctypes.c_void_p.in_dll(library, f"PetscTr{name}") for name in ("Malloc", "Free")]
        self._malloc, self._free = MALLOC(slots[0].value), FREE(slots[1].value)
        self._hooks, self._pages, self.bytes = (MALLOC(self.malloc), FREE(self.free)), {}, 0
        self._originals = [(slot, slot.value) for slot in slots]
        for slot, hook in zip(slots, self._hooks, strict=True):
            slot.value = ctypes.cast(hook, ctypes.c_void_p).value

    def malloc(self, size, *rest):
        if size < 2**24:
            return self._malloc(size, *rest)
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE | NO_RESERVE)
        rest[-1][0] = address = np.frombuffer(pages, np.uint8).ctypes.data
        self._pages[address] = pages
        self.bytes += size
        return 0

    def free(self, address, *place):
        return self._free(address, *place) if self._pages.pop(address, None) is None else 0

    def remove(self):
        for slot, original in self._originals:
            slot.value = original


def longest_message(problem, block):
    from hpcclust.hamiltonian.shell import Shell

    Block.tabulate = lambda self, _: np.zeros(self.size)  # H's diagonal, which is never read here
    shell = Shell(problem.hamiltonian(block), planes=1)
    places = [place for exchange in shell._rounds for _, place in exchange.receives]
    assert all(0 <= place.start < place.stop <= len(shell._source) for place in places)
    return int(max(place.stop - place.start for place in places))


def build(comm, pages, L, up, down, subspace, options=(), messages=False):
    model, solver = model_of(L=L, U=4), Solver(basis="momentum")
    (pattern,) = partition(model).patterns
    charges = Charges.of_spins(up, down)
    method = choose_method(model, pattern, 0, charges, solver)
    problem = Problem(model, pattern, np.array([0]), solver, method, comm)
    (block,) = problem.blocks(charges, 0)
    database, pages.bytes = slepc.libraries()[0].Options(), 0
    for name, value in options:
        database[name] = value
    try:
        sizes = SimpleNamespace(comm=comm, size=block.size, dimension=block.dimension)
        slepc.rehearse(sizes, subspace)
    except InputError as error:
        return {"refusals": comm.allgather(str(error))}
    finally:
        for name, _ in options:
            del database[name]
    return {
        "dimension": block.dimension,
        "bytes": comm.allreduce(pages.bytes),
        "message": max(comm.allgather(longest_message(problem, block))) if messages else None,
        "planned_share": longest_vector(method, comm.size)[1],
        "peak": 1024 * max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)),
    }


if __name__ == "__main__":
    comm = world()  # MPI starts before PETSc
    pages = UntouchedPages()
    try:
        results = [build(comm, pages, **case) for case in json.loads(sys.argv[1])]
    finally:
        pages.remove()  # PETSc frees its last arrays after Python has ended
    if comm.rank == 0:
        print(json.dumps(results))

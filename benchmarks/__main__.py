"""Run the benchmarks named, or all of them, and print a Markdown table.

Energies are checked against QuSpin's or a published value, and a disagreement is an error.
"""

import json
import sys
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from benchmarks.processes import Timing, chosen_names, hpcclust, quspin, timed

Rows = Iterator[tuple[str, Timing, str, str]]


def agree(found: float, expected: float, tolerance: float = 1e-9) -> None:
    if not abs(found - expected) <= tolerance:
        raise SystemExit(f"the energies disagree: {found!r}, against {expected!r}")


def beside_quspin(words: str, peer: Timing) -> tuple[str, Timing, str, str]:
    own = hpcclust(words)
    agree(own.energy, peer.energy)
    return words, own, f"QuSpin: {peer}", f"{peer.seconds / own.seconds:.1f} times as fast"


def on_two_ranks(words: str, repeats: int) -> tuple[str, Timing, str, str]:
    # In turns, so that a slow spell of the machine doesn't fall on one side alone.
    turns = [[hpcclust(words, ranks=ranks, repeats=1) for ranks in (1, 2)] for _ in range(repeats)]
    one, two = (min(side, key=lambda timing: timing.seconds) for side in zip(*turns, strict=True))
    agree(two.energy, one.energy, 1e-10)
    result = f"{one.seconds / two.seconds:.2f} times as fast"
    return f"{words} (2 ranks)", two, f"1 rank: {one}", result


def growth(small: Timing, large: Timing) -> str:
    time, memory = large.seconds / small.seconds, large.mebibytes / small.mebibytes
    return f"{time:.1f} times the time, {memory:.1f} times the memory"


@cache
def quspin_ring() -> Timing:
    return quspin("levels 14 4 7 7")


def ring14() -> Rows:
    yield beside_quspin("levels L=14 U=4 up=7 down=7 momentum=0", quspin_ring())


def ring16() -> Rows:
    words = "levels L=16 U=4 up=8 down=8 momentum=8"
    own, threaded = hpcclust(words, repeats=1), hpcclust(words, repeats=1, threads=2)
    for timing in (own, threaded):
        agree(timing.energy, -9.2144309719)  # XDiag
    share = f"{own.seconds / quspin_ring().seconds:.2f} of the time"
    yield words, own, f"QuSpin at L = 14: {quspin_ring()}", share
    gain = f"{own.seconds / threaded.seconds:.2f} times as fast"
    yield f"{words} (2 threads)", threaded, f"1 thread: {own}", gain


def lattices() -> Rows:
    for name, L1, L2 in (("triangular", 4, 3), ("honeycomb", 3, 2)):
        words = f"levels lattice={name} L={L1}x{L2} U=4"
        yield beside_quspin(words, quspin(f"{name} {L1} {L2} 4"))


def materials() -> Rows:
    for name in ("t2g", "rashba"):
        peer = quspin(name, script="quspin_materials.py")
        yield beside_quspin(f"levels benchmarks/{name}.toml momentum=0x0", peer)


def tilted() -> Rows:
    # At a general twist neither shape has a symmetry to help it.
    jobs = [f"levels L={L} U=4 twist=1x2" for L in ("4x3", "(3,1)x(0,4)")]
    straight, own = map(hpcclust, jobs)
    share = f"{own.seconds / straight.seconds:.2f} of the time"
    yield jobs[1], own, f"L = 4x3: {straight}", share


def spectral_function() -> Rows:
    words = "run L=12 U=4 observables=spectral_function omega={start=-8,stop=8,num=321} eta=0.1"
    own, peer = hpcclust(words), quspin("12 4 8 321 0.1", script="quspin_spectrum.py")
    found, expected = json.loads(own.output)[0]["spectral_function"], json.loads(peer.output)
    if not (difference := np.abs(np.subtract(found, expected)).max()) < 1e-6:
        raise SystemExit(f"the spectral functions differ by {difference:.1e}")
    yield words, own, f"QuSpin: {peer}", f"{peer.seconds / own.seconds:.1f} times as fast"


def large_clusters() -> Rows:
    yield beside_quspin("run L=48 Nc=12 U=4 mu=0.3", quspin("run 48 12 4 0.3"))


def many_clusters() -> Rows:
    # Half filling is mu = U/2.
    row = beside_quspin("run L=48000 Nc=4 U=4", quspin("run 48000 4 4 2"))
    yield row
    small, large = row[1], hpcclust("run L=480000 Nc=4 U=4")
    agree(large.energy, small.energy)
    yield "run L=480000 Nc=4 U=4", large, f"a tenth of the L: {small}", growth(small, large)


def sectors_on_ranks() -> Rows:
    yield on_two_ranks("run L=240 Nc=12 U=4 filling=0.75", 5)


def block_on_ranks() -> Rows:
    yield on_two_ranks("levels L=16 U=4 up=7 down=6 momentum=4", 2)


def start_up() -> Rows:
    libraries = "import numpy, numba, scipy.linalg, h5py"
    imports = timed([sys.executable, "-c", libraries], 5)
    own = hpcclust("run L=48 Nc=2 U=4", repeats=5)
    share = f"{own.seconds / imports.seconds:.2f} of the time"
    yield "run L=48 Nc=2 U=4", own, f"`{libraries}`: {imports}", share
    bare, usage = timed([sys.executable, "-c", ""], 5), hpcclust("--help", repeats=5)
    yield "--help", usage, f"Python alone: {bare}", f"{usage.seconds - bare.seconds:.2f} s more"


def infinite() -> Rows:
    finite, own = (hpcclust(f"run L={L} Nc=12 U=4 filling=0.75", repeats=1) for L in (480, "inf"))
    result = f"{finite.seconds / own.seconds:.1f} times as fast"
    yield "run L=inf Nc=12 U=4 filling=0.75", own, f"L = 480: {finite}", result


def many_points() -> Rows:
    jobs = [f"run L=8 Nc=2 U={{start=1,stop=8,num={points}}}" for points in (10_000, 100_000)]
    small, large = (hpcclust(words, repeats=1) for words in jobs)
    agree(large.energy, small.energy)
    yield jobs[1], large, f"a tenth of the points: {small}", growth(small, large)


def temperature() -> Rows:
    words = "run L=12 U=4 T=[0.001,0.3,1,3] observables=[specific_heat,double_occupancy]"
    own, cold = hpcclust(words, repeats=1), hpcclust("run L=12 U=4", repeats=1)
    agree(own.energy, cold.energy, 1e-5)
    yield words, own, f"T = 0: {cold}", f"{own.seconds / cold.seconds:.0f} times the time"


def square() -> Rows:
    # From VarBench, and the published energy of the half-filled 4x4 lattice.
    for particles, energy in ((5, -19.580937525419095), (8, -13.621854821162666)):
        words = f"levels L=4x4 U=4 up={particles} down={particles}"
        own = hpcclust(words, ranks=2, repeats=1)
        agree(own.energy, energy, 1e-7)
        yield (
            f"{words} (2 ranks)",
            own,
            f"published: {energy:.10f}",
            f"off by {abs(own.energy - energy):.0e}",
        )


BENCHMARKS: dict[str, Callable[[], Rows]] = {
    benchmark.__name__: benchmark
    for benchmark in (
        ring14,
        ring16,
        lattices,
        materials,
        tilted,
        spectral_function,
        large_clusters,
        many_clusters,
        sectors_on_ranks,
        block_on_ranks,
        start_up,
        infinite,
        many_points,
        temperature,
        square,
    )
}


def planned(words: str) -> str:
    """What `plan` foresees for a row's job."""
    command, *keys = words.split(" (")[0].split()
    if not keys or "threads" in words:
        return ""
    ranks = 2 if "2 ranks" in words else 1
    asked = f"plan {' '.join(keys)} --for {command} --ranks {ranks}"
    (plan,) = json.loads(hpcclust(asked, repeats=1).output)
    return f"{plan['seconds']:.1f} s, {plan['memory'] / 2**20:.0f} MiB"


def main() -> None:
    names = chosen_names("benchmarks", __doc__, BENCHMARKS)
    hpcclust("levels L=10 U=4 momentum=0", repeats=1)  # fills Numba's cache
    print("| work | hpcclust | beside | result | planned |\n|---|---|---|---|---|")
    for name in names:
        for words, own, peer, result in BENCHMARKS[name]():
            job, _, how = words.partition(" (")
            work = f"`{job}`" + f" on {how[:-1]}" * bool(how)
            print(f"| {work} | {own} | {peer} | {result} | {planned(words)} |", flush=True)


if __name__ == "__main__":
    main()

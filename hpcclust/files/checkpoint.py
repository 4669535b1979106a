"""A checkpoint: the state of one unfinished solve, in a folder of its own.

Each rank writes its rows of the vectors to a *part*, as little-endian doubles: vector by vector,
and in each by ascending row. Then the first rank renames the manifest into place. That is a NumPy
.npz file, whose zip format has checksums of its own, with these arrays:

    format      1
    text        JSON: the parts' `name`, the `ranks` that wrote them, and the solver's `notes`
    lengths     [row], how many numbers the row has in one vector
    owners      [row], the rank whose part holds it
    checksums   [vector], the sum over all rows of their CRC-32, each started from the row's number

A *row* is a vector's amplitudes for one state of the up spins. A sum over rows doesn't depend on
who holds them, so any number of ranks can read and check it.

Steps whose arrays all ranks hold alike are in a second .npz file. It has `format`, and as `text`
the JSON list of each array's step and name. The arrays are called by their places in that list.
"""

import contextlib
import io
import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcclust.files.disk import sync_folder, write_durably
from hpcclust.files.tables import FLOAT

FORMAT = 1
_MANIFEST, _ARRAYS = "manifest.npz", "arrays.npz"


@dataclass(frozen=True, slots=True)
class Manifest:
    """What a checkpoint holds. The module's docstring describes each field."""

    name: str
    ranks: int
    notes: dict[str, Any]
    lengths: np.ndarray
    owners: np.ndarray
    checksums: list[int]


def write_part(folder: Path, name: str, rank: int, vectors: Sequence[np.ndarray]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    data = (np.ascontiguousarray(vector, FLOAT).data for vector in vectors)
    write_durably(_part(folder, name, rank), *data)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Make the parts that `manifest` names the checkpoint, and remove the earlier ones."""
    text = json.dumps({"name": manifest.name, "ranks": manifest.ranks, "notes": manifest.notes})
    image = io.BytesIO()
    np.savez_compressed(
        image,
        format=FORMAT,
        text=np.frombuffer(text.encode(), np.uint8),
        lengths=manifest.lengths,
        owners=manifest.owners,
        checksums=np.array(manifest.checksums, "<i8"),
    )
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{manifest.name}.draft"
    write_durably(draft, image.getbuffer())
    draft.replace(folder / _MANIFEST)
    sync_folder(folder)
    for path in folder.iterdir():
        if path.suffix in (".part", ".draft") and not path.name.startswith(f"{manifest.name}."):
            path.unlink(missing_ok=True)


def discard_parts(folder: Path, name: str) -> None:
    """Remove the files of a write that failed, so that a full disk gets its room back."""
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{name}.*"):
            path.unlink()


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None. Raises ValueError if it is damaged, or of another format."""
    try:
        with np.load(io.BytesIO((folder / _MANIFEST).read_bytes())) as arrays:
            if (version := int(arrays["format"])) != FORMAT:
                raise ValueError(f"it has format {version}")
            text = json.loads(arrays["text"].tobytes())
            rows = arrays["lengths"], arrays["owners"]
            sums = arrays["checksums"].tolist()
            return Manifest(text["name"], text["ranks"], text["notes"], *rows, sums)
    except FileNotFoundError:
        return None
    except Exception as error:  # zipfile and NumPy report damage as errors of many kinds
        raise ValueError(str(error)) from None


def write_arrays(folder: Path, steps: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    """Replace the folder's arrays, which are given by step and by name."""
    names = [(step, name) for step, arrays in steps.items() for name in arrays]
    contents = {str(place): steps[step][name] for place, (step, name) in enumerate(names)}
    contents["text"] = np.frombuffer(json.dumps(names).encode(), np.uint8)
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / "arrays.draft"
    try:
        with draft.open("wb") as file:
            np.savez(file, format=FORMAT, **contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / _ARRAYS)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(folder)


def read_arrays(folder: Path) -> dict[str, dict[str, np.ndarray]]:
    """What `write_arrays` saved, if anything. Raises ValueError if it is damaged."""
    steps: dict[str, dict[str, np.ndarray]] = {}
    try:
        with (folder / _ARRAYS).open("rb") as file, np.load(file) as contents:
            if (version := int(contents["format"])) != FORMAT:
                raise ValueError(f"it has format {version}")
            for place, (step, name) in enumerate(json.loads(contents["text"].tobytes())):
                steps.setdefault(step, {})[name] = contents[str(place)]
    except FileNotFoundError:
        return {}
    except Exception as error:
        raise ValueError(str(error)) from None
    return steps


def read_rows(
    folder: Path, manifest: Manifest, rows: np.ndarray, vectors: Sequence[np.ndarray]
) -> None:
    """Fill `vectors` with these ascending rows, unchecked, as far as the parts have them."""
    lengths, owners = manifest.lengths, manifest.owners
    targets = np.cumsum(lengths[rows]) - lengths[rows]
    for owner in np.unique(owners[rows]).tolist():
        held = np.where(owners == owner, lengths, 0)
        starts, size = np.cumsum(held) - held, int(held.sum())
        wanted = owners[rows] == owner
        places = np.column_stack([starts[rows], targets, lengths[rows]])[wanted].tolist()
        with _part(folder, manifest.name, owner).open("rb") as file:
            for number, vector in enumerate(vectors):
                for start, target, length in places:
                    file.seek((number * size + start) * FLOAT.itemsize)
                    file.readinto(vector[target : target + length].data)


def checksum(vector: np.ndarray, rows: np.ndarray, lengths: np.ndarray) -> int:
    """This rank's term of a vector's checksum. `vector` holds the given `rows`, end to end."""
    data, ends = np.ascontiguousarray(vector, FLOAT), np.cumsum(lengths[rows])
    pieces = zip(rows.tolist(), (ends - lengths[rows]).tolist(), ends.tolist(), strict=True)
    return sum(zlib.crc32(data[start:end].data, row) for row, start, end in pieces)


def _part(folder: Path, name: str, rank: int) -> Path:
    return folder / f"{name}.{rank}.part"

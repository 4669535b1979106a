"""The result file: plain HDF5, described in docs/result-file.md.

HDF5 never opens a file by name here. It reads through Python's file object and writes to memory,
so it takes no lock, and a full disk is an ordinary error.
"""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hpcclust._version import VERSION
from hpcclust.errors import InputError
from hpcclust.files import tables
from hpcclust.files.claim import journal_folder
from hpcclust.files.columns import Node, as_text, from_text
from hpcclust.files.disk import disk_error, write_durably
from hpcclust.files.formats import HDF5_SIGNATURE, hdf5_path
from hpcclust.files.versions import installed_versions
from hpcclust.records import Records
from hpcclust.table import Table

FORMAT_VERSION = 1
# The oldest layout in which an attribute, such as a long job, may exceed 64 KiB.
HDF5_LAYOUT = ("v108", "v108")


@dataclass(frozen=True, slots=True)
class Header:
    """The attributes of a result file.

    Attributes:
        job: The job's text.
        shard: The index and the number of shards, or None for a whole result.
        versions: The versions of hpcclust and its libraries. They are set only on reading.
        text_digests: The SHA-256 of the text output beside the file, then of the text it replaced.
        round: The round that a shard has solved, if it takes the job a round at a time.
    """

    command: str
    job: str = ""
    ranks: int = 1
    shard: tuple[int, int] | None = None
    versions: dict[str, str] = field(default_factory=dict)
    text_digests: tuple[str, ...] = ()
    round: int | None = None


def read_header(path: str | Path) -> Header:
    with _reading(Path(path)) as file:
        return _header(file)


def read_rows(path: Path) -> tuple[Header, Table]:
    with _reading(path) as file:
        return _header(file), tables.read_rows(file)


def read_cache(path: Path) -> tuple[Header, Table, Records]:
    """All that a later run needs from a file. The rows come without their array columns."""
    with _reading(path) as file:
        return _header(file), tables.read_rows(file, fields=False), tables.read_records(file)


def write_draft(
    path: Path, header: Header, results: Table, records: Records, *, fill_sectors: bool = True
) -> None:
    """Write a result file. Without `fill_sectors`, leave room for the ranks to fill /sectors."""
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w", libver=HDF5_LAYOUT) as file:
        _write_header(file.attrs, header)
        tables.write_rows(file, results)
        sector_bytes = tables.write_records(file, records, fill_sectors=fill_sectors)
    try:
        path.parent.mkdir(exist_ok=True)
        write_durably(path, image.getbuffer(), reserve=0 if fill_sectors else sector_bytes + 4096)
    except OSError as error:
        raise disk_error(path, error, midway=True) from None


def text_digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


def file_digest(path: Path) -> str:
    with _opened(path) as file:
        return text_digest(file.read())


def check_command(path: Path, header: Header, command: str) -> None:
    if header.command != command:
        raise InputError(f"{path} holds results of `{header.command}`, not of `{command}`")


def refusal(reason: InputError) -> InputError:
    return InputError(
        f"{reason}. Choose another output, or replace it with --force (in Python, force=True)"
    )


def _write_header(attributes: Node, header: Header) -> None:
    attributes["format_version"] = FORMAT_VERSION
    attributes["command"] = as_text(header.command)
    attributes["job"] = as_text(header.job)
    attributes["ranks"] = header.ranks
    if header.shard:
        attributes["shard"] = header.shard
    if header.round:
        attributes["round"] = header.round
    if header.text_digests:
        attributes["text_sha256"] = as_text(header.text_digests)
    for name, version in installed_versions().items():
        attributes[f"{name}_version"] = as_text(version)


def _header(file: Node) -> Header:
    attributes = dict(file.attrs)
    del attributes["format_version"]
    shard = attributes.get("shard")
    return Header(
        from_text(attributes["command"]),
        from_text(attributes["job"]),
        int(attributes["ranks"]),
        None if shard is None else (int(shard[0]), int(shard[1])),
        {
            name.removesuffix("_version"): from_text(value)
            for name, value in attributes.items()
            if name.endswith("_version")
        },
        tuple(map(from_text, attributes.get("text_sha256", ()))),
        int(attributes.get("round", 0)) or None,
    )


@contextmanager
def _reading(path: Path) -> Iterator[Node]:
    source = hdf5_path(path)
    if source != path and not source.exists():
        raise InputError(f"{path} is not a result file: it is not HDF5, and there is no {source}")
    with _reading_hdf5(source) as file:
        if source != path and file_digest(path) not in _header(file).text_digests[:1]:
            raise InputError(f"{path} is not what hpcclust wrote beside {source}: name that file")
        yield file


@contextmanager
def _reading_hdf5(path: Path) -> Iterator[Node]:
    import h5py

    with _opened(path) as stream:
        start = stream.read(len(HDF5_SIGNATURE))
        if not start or not HDF5_SIGNATURE.startswith(start):
            raise InputError(
                f"{path} is not a result file: it is {'not HDF5' if start else 'empty'}"
            )
        try:
            with h5py.File(stream, "r") as file:
                _check_format(path, file)
                yield file
        except InputError:
            raise
        except Exception as error:  # h5py reports damage as errors of many kinds
            raise InputError(f"{path} is truncated or damaged ({error})") from None


def _opened(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        if isinstance(error, FileNotFoundError) and journal_folder(path).is_dir():
            raise InputError(
                f"{path} is unfinished: its run is still going, or must be started again to resume"
            ) from None
        raise InputError(f"can't read {path}: {error.strerror}") from None


def _check_format(path: Path, file: Node) -> None:
    if "format_version" not in file.attrs or "hpcclust_version" not in file.attrs:
        raise InputError(f"{path} is not a result file: it is HDF5, but not from hpcclust")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and hpcclust {VERSION} reads up to "
            f"{FORMAT_VERSION}: it needs a newer hpcclust"
        )

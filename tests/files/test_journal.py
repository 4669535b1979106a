from contextlib import closing

import numpy as np
import pytest

from hpcclust.files.journal import Journal, read_journal
from hpcclust.records import SECTOR, Records


def entry(number):
    records = Records({f"array {number}": np.full((number, 2), number + 0.5)})
    records.add_sectors('{"β": "1/2"}', np.array([(number, 2, -1, -np.inf, 0, b"x")], SECTOR))
    return records


@pytest.fixture
def written(tmp_path):
    """A journal of three entries, and where each ends."""
    ends = []
    with closing(Journal(tmp_path / "run", 0)) as journal:
        for number in range(3):
            journal.add(entry(number))
            journal.save()
            (path,) = tmp_path.iterdir()
            ends.append(path.stat().st_size)
    return path, ends


def assert_holds(path, count):
    records = read_journal(path)
    assert list(records.arrays) == [f"array {number}" for number in range(count)]
    for number, array in enumerate(records.arrays.values()):
        assert np.array_equal(array, np.full((number, 2), number + 0.5))
    rows = records.sectors('{"β": "1/2"}').tolist()
    assert rows == [(number, 2, -1, -np.inf, 0, b"x") for number in range(count)]


@pytest.mark.parametrize("tail", [b"", bytes(500)], ids=["cut", "zeroed"])
def test_a_tail_torn_at_any_byte_costs_only_its_own_entry(written, tail):
    path, ends = written
    data = path.read_bytes()
    for length in range(len(data) + 1):
        path.write_bytes(data[:length] + tail)
        assert_holds(path, sum(path.read_bytes()[:end] == data[:end] for end in ends))


def test_no_changed_byte_goes_unnoticed(written):
    path, ends = written
    data = path.read_bytes()
    for at in range(len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        assert_holds(path, sum(end <= at for end in ends))


def test_complex_numbers_are_not_stored_as_real_ones(tmp_path):
    journal = Journal(tmp_path / "run", 0)
    journal.add(Records({"z": np.array([1j])}))
    with pytest.raises(TypeError, match="complex"):
        journal.save()

import os
from contextlib import closing
from pathlib import Path

import h5py
import pytest

from ksepl_cli.store.output import written_whole
from ksepl_cli.store.whole_file import WholeFile


def add(number):
    return lambda file: file.create_dataset(str(number), data=number)


def contents(path="f.h5"):
    with h5py.File(path) as file:
        return sorted(map(int, file))


def test_every_edit_shows_and_nothing_is_left_behind():
    with closing(WholeFile(Path("f.h5"), existing=False)) as file:
        for number in range(6):
            file.commit(add(number))
            assert contents() == list(range(number + 1))
    assert os.listdir() == ["f.h5"]


@pytest.mark.skipif(os.name != "posix", reason="Windows does not replace an open file")
def test_what_a_reader_or_a_backup_holds_never_changes():
    with closing(WholeFile(Path("f.h5"), existing=False)) as file:
        file.commit(add(0))
        with h5py.File("f.h5"), Path("f.h5").open("rb") as held:
            before = Path("f.h5").read_bytes()
            file.commit(add(1))
            Path("backup.h5").hardlink_to("f.h5")
            for number in range(2, 6):
                file.commit(add(number))
            assert held.read() == before
    assert (contents("backup.h5"), contents()) == ([0, 1], list(range(6)))


def test_an_edit_that_fails_halfway_changes_nothing():
    def fail(file):
        add(9)(file)
        raise OSError("halfway")

    with closing(WholeFile(Path("f.h5"), existing=False)) as file:
        file.commit(add(0))
        with pytest.raises(OSError, match="halfway"):
            file.commit(fail)
    assert contents() == [0]


def test_a_reader_that_takes_no_lock_is_safe_too():
    with closing(WholeFile(Path("f.h5"), existing=False)) as file:
        file.commit(add(0))
        with h5py.File("f.h5", locking=False) as reader, Path("f.h5").open("rb") as held:
            before = Path("f.h5").read_bytes()
            for number in range(1, 6):
                file.commit(add(number))
            assert (held.read(), reader["0"][()]) == (before, 0)


def test_a_file_is_on_the_disk_before_it_takes_its_name(monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, Path("a").exists()))
    )
    with written_whole(Path("a")) as draft:
        draft.write_text("whole")
    assert synced[0] == (Path("a").stat().st_ino, False)

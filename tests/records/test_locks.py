import errno
import os

import pytest

from d2dsim import InputError
from d2dsim.records.folder import lock_folder

fcntl = pytest.importorskip("fcntl")


def without_locks(monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_that_refuses_locks_is_named_as_the_cause(tmp_path, monkeypatch, code):
    without_locks(monkeypatch, code)
    with pytest.raises(InputError, match="file system that has locks"), lock_folder(tmp_path):
        pass


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_where_flock_does_not_exist_there_is_still_one_writer(tmp_path, monkeypatch):
    without_locks(monkeypatch, errno.ENOSYS)
    second = lock_folder(tmp_path)
    with lock_folder(tmp_path), pytest.raises(InputError, match="another process"), second:
        pass

"""One run at a time, on a file system that has no locks."""

import errno
import os
import subprocess
import sys

import pytest

from microsim import InputError
from microsim.results.locking import MARKER, lock_folder

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_run_works_and_a_second_at_once_is_refused(without_flock, clinic, tmp_path):
    with lock_folder(tmp_path), pytest.raises(InputError, match=f"another run is writing.*delete .*{MARKER}"):
        clinic.run(out=tmp_path)
    assert clinic.run(out=tmp_path).summary.equals(clinic.run().summary)
    assert not (tmp_path / MARKER).exists()


def test_a_marker_holds_until_its_process_is_killed(clinic, tmp_path):
    script = "import filelock, sys\nwith filelock.SoftFileLock(sys.argv[1]): input('held\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / MARKER], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="another run is writing"):
            clinic.run(out=tmp_path)
        other.kill()
    assert (tmp_path / MARKER).exists()
    assert len(clinic.run(out=tmp_path).parameters) == 40

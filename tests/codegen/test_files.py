"""Writing a module loses nobody's work."""

import os

import pytest

from tests.support import method_of


def test_a_generated_file_is_replaced_and_an_unchanged_one_left_alone(tmp_path):
    path = method_of("kepler").write(tmp_path / "new folder" / "stepper.py")
    method_of("duffing").write(path)
    assert path.read_bytes() == method_of("duffing").source().encode()
    os.utime(path, (0, 0))
    method_of("duffing").write(path)
    assert path.stat().st_mtime == 0
    assert list(path.parent.iterdir()) == [path]


def test_another_file_or_a_folder_is_refused(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("answer = 42")
    for target in (path, tmp_path):
        with pytest.raises(FileExistsError, match="did not generate"):
            method_of("duffing").write(target)
    assert path.read_text() == "answer = 42"


@pytest.mark.skipif(os.name != "posix", reason="links and modes differ")
def test_a_link_and_the_permissions_are_kept(tmp_path):
    path, link = method_of("kepler").write(tmp_path / "stepper.py"), tmp_path / "link.py"
    path.chmod(0o640)
    link.symlink_to(path)
    method_of("duffing").write(link)
    assert link.is_symlink()
    assert path.read_text("utf-8") == method_of("duffing").source()
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    path = method_of("kepler").write(tmp_path / "stepper.py")
    monkeypatch.setattr(os, "replace", full_disk)
    with pytest.raises(OSError, match="No space"):
        method_of("duffing").write(path)
    assert path.read_text("utf-8") == method_of("kepler").source()
    assert list(tmp_path.iterdir()) == [path]

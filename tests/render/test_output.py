import os
import resource
import stat

import pytest

from sparkdistinct.render.output import output_file, write_text


def test_a_write_that_fails_part_way_leaves_the_old_file(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 24, limits[1]))
    try:
        with pytest.raises(OSError, match=r"out\.csv"):
            write_text(target, "x" * (1 << 25))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (target.read_text(), os.listdir(tmp_path)) == ("old", ["out.csv"])


def test_a_link_is_followed_and_a_private_file_stays_private(tmp_path):
    (real := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(real)
    write_text(link, "Z\xfcrich")
    assert link.is_symlink()
    assert (real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (b"Z\xc3\xbcrich", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "rows")
    assert os.read(reader, 9) == b"rows"
    os.close(reader)


@pytest.mark.parametrize("name", ["s3a://bucket/out.csv", "absent/out.csv", "."])
def test_a_file_that_cannot_be_written_is_refused_beforehand(name):
    with pytest.raises(ValueError, match="local folder that exists"):
        output_file(name)

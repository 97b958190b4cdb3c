"""What a full disk must not leave behind, or hide."""

import errno
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.errors import Unavailable

PROBE_BYTES = 2**20
"""A write that is large enough to fail on a disk that is as good as full."""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_out_of_room(error: BaseException) -> bool:
    """With no room in any temporary folder, Python says that it finds none."""
    return isinstance(error, OSError) and (error.errno in _NO_ROOM or "No usable temporary directory" in str(error))


@contextmanager
def whole_or_nothing(target: Path) -> Iterator[Path]:
    """A path to write a file or a folder to. It becomes `target` if the block ends well, and is removed if not."""
    is_folder = target.is_dir()  # An empty one, which may be a mounted volume and so must stay.
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=target if is_folder else target.absolute().parent))
    partial = folder / (target.name or "files")
    try:
        yield partial
        for each in list(partial.iterdir()) if is_folder and partial.is_dir() else ():
            each.replace(target / each.name)
        if not is_folder:
            partial.replace(target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_room(folder: str) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(PROBE_BYTES))
    except OSError as error:
        raise Unavailable(f"{folder} cannot be written ({error.strerror}). Make room, or set TMPDIR.") from None

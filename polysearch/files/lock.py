"""One writer at a time for a study's file."""

import errno
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polysearch.model.errors import InputError

# A POSIX lock is not inherited by forked workers, which may outlive us. But it keeps out only other processes.
_HELD: set[Path] = set()
_GUARD = threading.Lock()


def companion(path: Path, suffix: str) -> Path:
    """A hidden file beside the real place of `path`."""
    real = Path(os.path.realpath(path))
    return real.with_name(f".{real.name}.{suffix}")


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuses if another study is in this block for the same path. The system frees the lock of one that is killed.

    Where the disk has no locks, this lets everyone in.
    """
    lock = companion(path, "lock")
    try:
        with _GUARD:
            if lock in _HELD:
                raise BlockingIOError
            lock.parent.mkdir(parents=True, exist_ok=True)
            descriptor = _acquire(lock)
            _HELD.add(lock)
    except BlockingIOError:
        raise InputError(f"Another study is writing {path}. Wait for it to end, or choose another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Make room, or write it somewhere else.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)
        _HELD.remove(lock)


def _acquire(lock: Path) -> int:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            if getattr(error, "errno", None) not in (errno.EAGAIN, errno.EACCES):
                return descriptor
            os.close(descriptor)
            raise BlockingIOError from None
        # The last holder may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)

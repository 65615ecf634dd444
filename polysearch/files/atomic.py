"""Writing a file so that it appears under its name whole, or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polysearch.model.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"{path!r} is not a file name. Give the path of a file.")
    return Path(os.path.expanduser(path))


def _destination(path: PathLike) -> Path:
    """Where the bytes go: a symbolic link is written through, and never replaced."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
    return target


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {cause}. Nothing was changed; make room, or write it somewhere else.")


def check_output(path: PathLike, force: bool = False) -> Path:
    """Refuse, before any work, an output that exists (unless `force`) or cannot be written. Creates nothing."""
    try:
        target = _destination(path)
        if target.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or overwrite it with --force (force=True).")
        folder = next(parent for parent in target.parents if parent.exists())
    except OSError as error:
        raise _cannot_write(path, error) from None
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is a file, not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is not writable. Choose another place.")
    return as_path(path)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which takes the place of `path` if the block succeeds.

    Missing folders are made. Any number of processes may do this at once: the last one wins.
    """
    temporary = None
    try:
        target = _destination(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(6).hex()}.partial{Path(path).suffix[:16]}")
        yield temporary
        _sync(temporary, os.O_RDWR)
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
        with suppress(OSError):  # not every system can sync a folder
            _sync(target.parent, os.O_RDONLY)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        if temporary is not None:
            with suppress(OSError):
                temporary.unlink()

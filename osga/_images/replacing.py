"""Replace a file in one step, or not at all."""

import os
import shutil
import uuid
from pathlib import Path


def _beside(path: Path) -> Path:
    return path.with_name(f".osga-{uuid.uuid4().hex}")


def check_writable(path: Path) -> None:
    """Raise now what `replace_file` would raise later, and leave nothing behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise ValueError(f"cannot write {path}: it is read-only, or not an ordinary file")
        probe = _beside(target)
        try:
            probe.touch()
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        missing = isinstance(error, FileNotFoundError) and not target.parent.exists()
        reason = "its folder does not exist" if missing else error.strerror
        raise ValueError(f"cannot write {path}: {reason}") from None


def would_replace(path: Path, other: Path) -> bool:
    """Whether writing `path` destroys `other`. A second hard link keeps the old content."""
    if not (path.exists() and other.exists() and path.samefile(other)):
        return False
    return path.stat().st_nlink == 1 or path.resolve() == other.resolve()


def replace_file(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that a failure leaves any old file as it was."""
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)

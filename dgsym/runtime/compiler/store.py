"""The disk cache. Anything wrong with a file only costs making it again."""

import hashlib
import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dgsym.runtime.compiler.internals import user_cache_folder

MOST_CACHED_BYTES = 200_000_000  # some hundreds of systems
_LOOKS = 50  # at the folder's size, on average, while that much is written


def cache_folder() -> Path | None:
    """None for a user who has no home, as in some containers."""
    try:
        if given := os.environ.get("DGSYM_CACHE_DIR"):
            return Path(given).expanduser()
        usual = Path(user_cache_folder()).expanduser()
        # An empty XDG_CACHE_HOME would put it into the working directory.
        return usual if usual.is_absolute() else Path.home() / ".cache" / "dgsym"
    except RuntimeError:
        return None


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def stored(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. The name must be a digest of all that this depends on."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"dgsym_{name}.bin"
    with suppress(OSError):
        data = path.read_bytes()
        if data[:32] == _checksum(name, data[32:]):
            with suppress(OSError):
                path.touch()  # eviction goes by the last use
            return data[32:]
    data = make()
    with suppress(OSError):  # whole or not at all, as other processes may be reading
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f"dgsym_{secrets.token_hex(8)}.bin")
        temporary.write_bytes(_checksum(name, data) + data)
        temporary.replace(path)
        # Listing thousands of files takes longer than making a small one, so it is done by lot.
        if secrets.randbelow(MOST_CACHED_BYTES) < _LOOKS * len(data):
            _evict(path.parent)
    return data


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


def _evict(folder: Path) -> None:
    ours = [file for file in os.scandir(folder) if file.name.startswith("dgsym_")]
    files, total = [(file.stat(), file.path) for file in ours if file.name.endswith(".bin")], 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MOST_CACHED_BYTES:
            os.unlink(path)

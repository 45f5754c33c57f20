"""Which file a name in a config stands for."""

from pathlib import Path

from emsd.common import shipped
from emsd.common.lookups import lookup


@lookup
def find_path(name: str, folder: Path) -> Path:
    """A file, else a shipped DBC, LDF or map. It need not exist."""
    own = folder / name
    return own if _exists(own) else shipped.data_file(name) or own


@lookup
def find_config(name: str, folder: Path) -> Path | None:
    """A file, else a shipped profile."""
    own = folder / name
    if name in shipped.profile_names() and not own.is_file():
        return shipped.PROFILE_DIR / f"{name}.toml"
    return own if name and _exists(own) else None


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # too long a name, or a closed folder: reading it will say which
        return True

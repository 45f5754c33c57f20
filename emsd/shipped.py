"""Where the profiles and bus descriptions that come with emsd are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the repository's config/ and dbc/ inside the package.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

PROFILE_DIR = _ROOT / "config"
DBC_DIR = _ROOT / "dbc"


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILE_DIR.glob("*.toml"))

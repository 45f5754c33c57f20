"""Where the profiles, maps, cycles and bus descriptions that come with emsd are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the repository's config/ and dbc/ inside the package.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

PROFILE_DIR = _ROOT / "config"
MAP_DIR = PROFILE_DIR / "maps"
CYCLE_DIR = PROFILE_DIR / "cycles"
DBC_DIR = _ROOT / "dbc"
OUTPUT_OVERLAYS = ("j1939-alternator", "lin-alternator", "gm-pwm-pin")


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILE_DIR.glob("*.toml"))


def cycle_names() -> list[str]:
    return sorted(path.stem for path in CYCLE_DIR.glob("*.csv"))


def data_file(name: str) -> Path | None:
    """The shipped DBC, LDF or map of this name."""
    return next((path for path in (DBC_DIR / name, MAP_DIR / name) if path.is_file()), None)

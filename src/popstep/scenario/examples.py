"""The bundled examples."""

from pathlib import Path

from popstep.scenario.keys.dotted import read_toml

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the examples inside the package; a checkout keeps them at its top level.
_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"


def example_files() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_FOLDER.glob("*/scenario.toml"))}


def examples() -> dict[str, str]:
    """The names of the bundled examples, which `load` takes, with their titles."""
    return {name: read_toml(path).get("title", name) for name, path in example_files().items()}

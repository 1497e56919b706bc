"""Where the chapters, the book's pages and the published figures are."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def project_root() -> Path:
    """The copy inside an installed wheel, or else the checkout."""
    shipped = PACKAGE / "_project"
    return shipped if shipped.is_dir() else PACKAGE.parents[1]


def data_file(name: str) -> Path:
    return project_root() / "data" / name


def source_files(*folders: str) -> list[Path]:
    """The code and the coefficients in these folders of the package, for a cache to be named after."""
    paths = []
    for folder in folders:
        own = [path for path in (PACKAGE / folder).rglob("*.*") if path.suffix in (".py", ".toml")]
        assert own, f"{folder} has moved, and the cache would no longer notice a change in it"
        paths += sorted(own)
    return paths

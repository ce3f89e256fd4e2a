"""Finding the files in `config/`, however the package was installed."""

from __future__ import annotations

from pathlib import Path


def config_file(name: str) -> Path:
    """Look in a checkout first, and then in the `share` folder of the installation's prefix."""
    module = Path(__file__).resolve()
    folders = [module.parents[1], *(parent / "share" / "safe_ros" for parent in module.parents)]
    for folder in folders:
        if (folder / "config" / name).is_file():
            return folder / "config" / name
    raise FileNotFoundError(f"config/{name} is missing from this installation of safe_ros")

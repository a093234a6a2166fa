"""The demo's folder. It removes only what an earlier demo made there."""

import shutil
from pathlib import Path

from lightkeeper.errors import UserError
from lightkeeper.store.database import is_locked

_MARKER = ".lightkeeper-demo"
_REMADE = ("stations", "hub", "priors")


def prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; give a new or empty folder with --dir")
    if folder.exists() and not (folder / _MARKER).is_file() and any(folder.iterdir()):
        raise UserError(
            f"{folder} holds files that are not the demo's; give a new or empty folder with --dir"
        )
    if any(map(is_locked, [folder / "hub", *folder.glob("stations/*/")])):
        raise UserError(
            f"{folder} is in use by a demo or a daemon; stop that, or give another --dir"
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).write_text(f"Each demo deletes and remakes: {', '.join(_REMADE)}\n")
    for name in _REMADE:
        if (folder / name).is_symlink():
            (folder / name).unlink()
        elif (folder / name).exists():
            shutil.rmtree(folder / name)
        (folder / name).mkdir()

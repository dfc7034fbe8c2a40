"""Names, creates and hands over the folders that results go to."""

import os
import re
from datetime import datetime
from pathlib import Path

from flowkeel.errors import InputError


def slug(text: str) -> str:
    """A user's text as a name that is safe for a file."""
    return re.sub(r"[^\w-]+", "_", text).strip("-") or "_"


def claim_folder(out: Path | None, name: str) -> Path:
    """A new or empty folder. Results are never overwritten."""
    folder = out or Path("results") / f"{slug(name)[:50]}-{datetime.now():%Y%m%d-%H%M%S}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; choose another folder with --out")
    except OSError as error:
        raise InputError(
            f"cannot create {folder}: {error.strerror}; choose another folder with --out"
        ) from None
    return folder.absolute()


def hand_back(folder: Path) -> None:
    """After sudo, let the user who called it own the results."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if user.isdecimal() and group.isdecimal() and os.geteuid() == 0:
        default_parent = [folder.parent] if folder.parent == Path("results").absolute() else []
        for path in (*default_parent, folder, *folder.rglob("*")):
            os.lchown(path, int(user), int(group))

"""Gives each end of a measured call a cache of its own."""

import shutil
from pathlib import Path

from lipwire.codec.native_paths import cache_home
from lipwire.sender.speech.whisper_weights import weights_path


def new_cache(folder: Path) -> dict[str, str]:
    """The environment for a cache with no avatars. It has this machine's speech model, as a user's would.

    Without that model the end would run PocketSphinx, which takes less CPU and memory.
    """
    model = weights_path()
    copy = folder / model.relative_to(cache_home().parent)
    if model.exists() and not copy.exists():  # another process of this end may be reading it
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(model, copy)
    return {"XDG_CACHE_HOME": str(folder)}

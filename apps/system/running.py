"""Runs a live command, for which Ctrl-C is the ordinary way to stop."""

import asyncio
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from ...codec.memory import allocate_sparingly
from .windows import new_event_loop

Result = TypeVar("Result")
# The coding threads make hundreds of short native calls a frame, and each would wait this long for a busy learner.
SWITCH_SECONDS = 0.0003
WINDOWS_SWITCH_SECONDS = 0.001  # less is rounded down to no wait at all, and threads then spin


def run_until_interrupted(work: Coroutine[Any, Any, Result]) -> Result | None:
    async def main() -> Result:
        task = asyncio.current_task()
        assert task is not None
        with suppress(NotImplementedError):  # Windows has no such handlers
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await work

    allocate_sparingly()
    sys.setswitchinterval(WINDOWS_SWITCH_SECONDS if sys.platform == "win32" else SWITCH_SECONDS)
    with suppress(KeyboardInterrupt, asyncio.CancelledError), asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main())
    return None


def allow_many_sockets() -> None:
    with suppress(ImportError, ValueError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

import platform
import subprocess
import sys

import pytest

# Once a large block has been freed, glibc would take the next ones from a heap, where a later block holds them.
SCRIPT = """
import numpy as np
from lipwire.apps.system.running import run_until_interrupted

def megabytes():
    return int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0]) // 1000

async def work():
    np.ones(30_000_000, np.uint8)
    before, blocks = megabytes(), [np.ones(5_000_000, np.uint8) for _ in range(21)]
    del blocks[:-1]
    return megabytes() - before

print(run_until_interrupted(work()))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it tunes only glibc")
def test_a_live_command_returns_large_blocks_to_the_system():
    assert int(subprocess.check_output([sys.executable, "-P", "-c", SCRIPT])) < 20

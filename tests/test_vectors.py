import os
import subprocess
import sys

import vectors_check


def test_the_vectors_decode():
    assert "v1" in vectors_check.check_all()


def test_they_decode_alike_with_other_threads_and_cpu_features(tmp_path):
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
        "OPENCV_CPU_DISABLE": "AVX2,AVX512-SKX,FMA3,AVX",
        "OPENBLAS_NUM_THREADS": "3",
        "OMP_NUM_THREADS": "3",
    }
    assert "v1" in subprocess.check_output(
        [sys.executable, vectors_check.__file__], env=os.environ | settings, text=True
    )

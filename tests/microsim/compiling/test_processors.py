"""Kernels use the widest vectors that the processor has, and must give the same without any."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from microsim import Results, load_study


@pytest.mark.parametrize("name", ["ultra", pytest.param("ltbi", marks=pytest.mark.slow)])
def test_a_plain_processor_gives_the_same(name, tmp_path):
    words = ["run", name, "--draws", "3", "--people", "5000", "--out", tmp_path]
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-m", "microsim", *words], env=environment, check=True, capture_output=True)
    here = load_study(name).run(draws=3, people=5_000)
    pd.testing.assert_frame_equal(Results(tmp_path).draws, here.draws, check_exact=True)

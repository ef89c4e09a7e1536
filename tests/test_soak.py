"""Short versions of `benchmarks/soak.py`, in other processes so that a crash names its case."""

import subprocess
import sys

from clips import make_clip
from shared_data import ROOT


def soak(*arguments):
    command = [sys.executable, ROOT / "benchmarks" / "soak.py", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout


def test_random_damage_causes_no_crash_hang_or_traceback():
    summary = soak("cases", "--count", 300, "--jobs", 2, "--seconds", 120)
    assert int(summary.removeprefix("300 cases: ").split()[0]) > 150, "most cases reach the decoder"


def test_memory_stays_flat(tmp_path):
    # Memory settles in the first minute. After that, leaking one picture in five would add 38 MB.
    clip = make_clip(tmp_path / "a.ts", count=24, size=(320, 176), audio="mp2")
    assert "concealed" in soak("memory", "--clip", clip, "--minutes", 3, "--rate", 0.02)

"""The reference check can fail, and says where."""

import subprocess
import sys
from pathlib import Path

import pytest

HEADER = "table,chart,params,process,measure,printed,printed_se,recomputed,recomputed_se,status,note\n"
MUNFORD = '3.1,munford,"{""G"":1.695,""H"":3}","{""mu"":0}",arl,100,,%s,,agrees,\n'
# The first two are Chung's yardsticks, recomputed independently. No adapter knows the third.
OTHERS = (
    '4.2,range,"{""H"":4.4,""n"":5}","{""mu"":0}",observations,292,,312.598,,differs,\n'
    'design,chi2_cusum,"{""K"":2.37,""H"":12.5605,""dim"":2}","{""mu"":[1,0],""rho"":0}",arl,,,18.18,,derived,\n'
    "4.2,range,,,median,,,44,,derived,\n"
)


# Chung (1985) Table 3.1, recomputed independently as 99.9163. A simulation can refute 110 but not 99.93.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("recomputed", "counts", "status"),
    [("99.9163", "4 3 0 0 1", 0), ("110.0", "4 2 1 0 1", 0), ("99.93", "4 2 0 1 1", 1)],
)
def test_rows_are_counted_and_an_unsettled_one_fails(tmp_path, recomputed, counts, status):
    (tmp_path / "reference").mkdir()
    (tmp_path / "reference" / "chung-1985.csv").write_text(HEADER + MUNFORD % recomputed + OTHERS)
    command = [sys.executable, "-m", "benchmarks.references", "--shared", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert done.stdout.splitlines()[-1].split()[1:] == counts.split()
    assert ("chung-1985:2 munford" in done.stdout) == (recomputed != "99.9163")

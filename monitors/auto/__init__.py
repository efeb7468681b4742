"""`auto`, the default detector. `docs/auto.md` has its equations.

| step | question | where |
|---|---|---|
| kind, expected value | What should it read? | `monitors.baseline.kinds`, `monitors.explain`, `hours.py` |
| evidence | How unusual is that? | `evidence.py`, from `series.py`, `runs.py` and `textbook.py` |
| decision | Is it worth a page? | `limits.py`, `decision.py` and `episodes.py` |
| learning | Was it real? | `fitting.py`, `records.py`, `verdicts.py` and `levelling.py` |
"""

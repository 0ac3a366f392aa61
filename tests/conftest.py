"""Test workers already fill the cores, and these matrices are too small to gain from threads."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import os

# numpy's BLAS starts a thread a core when it is imported, and they spin on the cores of the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

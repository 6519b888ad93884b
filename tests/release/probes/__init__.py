"""Each release has a module here, which `worker.py` loads into that release's process and nowhere else."""

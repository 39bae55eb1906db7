"""Speed, scaling and work against error. Run each as `python -m experiments.benchmarks.NAME`."""

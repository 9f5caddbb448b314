"""Speed, memory and profit, measured. Run each as `python -m benchmarks.NAME`."""

"""What the benchmarks share: servers to start, loads to send, and ways to measure."""

"""What is known of every content, as arrays, and the kernels that keep those arrays."""

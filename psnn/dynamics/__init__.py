"""Running a model in NumPy, on the compiled kernels."""

"""Solvers that share no code with fe-thermo. The demos, tests and benchmarks take their true answers from them."""

"""A fitted tracer in a scanner: its system matrix, and what can be read off that."""

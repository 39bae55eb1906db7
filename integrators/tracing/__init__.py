"""From an SDE and a scheme to a kernel: the real arithmetic of one step, found by tracing the scheme."""

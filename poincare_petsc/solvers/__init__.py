"""From a decomposition to solutions, preconditioners and constants. Start with `hodge_laplace/`."""

"""From a decomposition to solutions, preconditioners and constants."""

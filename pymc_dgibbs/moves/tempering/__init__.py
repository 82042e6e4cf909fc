"""Non-reversible parallel tempering, inside one chain."""

"""The jump move: change a discrete value together with the parameters that it governs."""

"""What CPLEX's runtime needs: loading it, its edition, parameters, callbacks and thread."""

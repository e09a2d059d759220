"""What the default method adds to Algorithm 2: a start, probing, and pruning at every node."""

"""Tasks, clusters, and the loop that submits the one to the other."""

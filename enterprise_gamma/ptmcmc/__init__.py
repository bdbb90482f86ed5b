"""The sweep's moves as PTMCMCSampler's jumps."""

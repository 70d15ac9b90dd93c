"""The sampler plan, initial values and the chain loop."""

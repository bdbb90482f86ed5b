"""From a pulsar's model to its K and h."""

"""Random valid studies, each made from a seed, and the properties that all of them must have."""

# The model's own, which is cross-entropy for the package's networks.
{}

# The model's own, which is one cycle for the package's networks.
{}

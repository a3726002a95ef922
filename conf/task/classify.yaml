# Train a classifier.
{}

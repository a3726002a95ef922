"""Pure signal-processing functions on (..., time) tensors, on the device of their input."""

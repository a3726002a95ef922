"""From a signal to a model's input: filters, the denoiser, windows and features."""

from emgdl.pipeline.signal_pipeline import RawPiece, Shape, SignalPipeline, parts_of

__all__ = ["RawPiece", "Shape", "SignalPipeline", "parts_of"]

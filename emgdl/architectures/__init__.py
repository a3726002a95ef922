"""Plain modules, one to a file. Configs and checkpoints name them as they are exported here.

An encoder maps (batch, time) windows in mV to (batch, width). One that divides each window by its
RMS appends that level to its output, since size is a sign of disease.
"""

from emgdl.architectures.cnn_lstm import CnnLstmEncoder
from emgdl.architectures.filterbank import FilterBank
from emgdl.architectures.gcd_net import GcdNet
from emgdl.architectures.inception import InceptionTime
from emgdl.architectures.resnet import ResNet
from emgdl.architectures.transformer import Transformer

__all__ = ["CnnLstmEncoder", "FilterBank", "GcdNet", "InceptionTime", "ResNet", "Transformer"]

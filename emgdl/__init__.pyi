# The public names. lazy_loader reads this file too, and takes only relative imports.
from . import architectures as architectures
from . import data as data
from . import denoise as denoise
from . import features as features
from . import models as models
from . import optim as optim
from .api import compare as compare
from .api import evaluate as evaluate
from .api import train as train
from .cohorts.simulator import simulate as simulate
from .denoise import denoiser as denoiser
from .errors import EmgdlError as EmgdlError
from .examination.laboratory import normals as normals
from .examination.patient import examine as examine
from .examination.result import Examination as Examination
from .features import feature_set as feature_set
from .inference.loading import load as load
from .inference.prediction import Prediction as Prediction
from .inference.predictor import Predictor as Predictor
from .io import read as read
from .io.eaf import read_eaf as read_eaf
from .motor_units.decomposition import decompose as decompose
from .motor_units.result import Decomposition as Decomposition
from .motor_units.result import MotorUnit as MotorUnit
from .normal_values.values import Normals as Normals
from .notices import Notice as Notice
from .recording import Recording as Recording
from .training.run import Run as Run

__version__: str

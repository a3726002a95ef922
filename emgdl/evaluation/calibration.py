"""Temperature scaling (Guo et al., 2017), fitted on records that were not trained on."""

import numpy as np
import pandas as pd
from scipy.special import softmax

LOG_TEMPERATURES = np.linspace(-2, 5, 71)
PRIOR_SD = 0.5  # of the log temperature; it keeps three subjects from setting it by luck


def temperature(windows: pd.DataFrame, logits: np.ndarray, *, people_alike: bool = False) -> float:
    """The divisor of the logits under which the records' mean probabilities are likeliest.

    One subject's n records count as the root of n, or with `people_alike` as one.
    """
    truth = np.arange(len(windows)), windows["label"].to_numpy()
    right = np.column_stack([softmax(logits / t, axis=1)[truth] for t in np.exp(LOG_TEMPERATURES)])
    records = (
        pd.DataFrame(right)
        .groupby([windows["subject"].to_numpy(), windows["record"].to_numpy()])
        .mean()
    )
    subjects = np.log(records + 1e-6).groupby(level=0)
    divisor = subjects.size() if people_alike else np.sqrt(subjects.size())
    evidence = subjects.sum().div(divisor, axis=0).sum().to_numpy()
    posterior = evidence - (LOG_TEMPERATURES / PRIOR_SD) ** 2 / 2
    return float(np.exp(LOG_TEMPERATURES[posterior.argmax()]))

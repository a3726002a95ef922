"""Checking stored decision trees. Compiled code follows their indices, and checks no bounds."""

from typing import Any

import numpy as np
from sklearn.ensemble import BaseEnsemble
from sklearn.ensemble._hist_gradient_boosting.predictor import TreePredictor
from sklearn.tree._tree import Tree

from emgdl.errors import require

DAMAGED = "Its decision trees are damaged. Copy the file again, or train the model again."


def check_trees(part: Any, width: int = 0, *, in_ensemble: bool = False) -> None:
    """Check every tree inside `part`. `width` is the number of features that it will be given."""
    if isinstance(part, Tree):
        require(0 < part.node_count <= part.capacity and part.n_features <= width, DAMAGED)
        left, right = part.children_left, part.children_right
        _check_nodes(left, right, part.feature, left != -1, part.n_features)
    elif isinstance(part, TreePredictor):
        nodes = part.nodes
        require(len(nodes) and not nodes["is_categorical"].any(), DAMAGED)
        splits = nodes["is_leaf"] == 0
        _check_nodes(nodes["left"], nodes["right"], nodes["feature_idx"], splits, width)
    elif isinstance(part, dict):
        check_trees(list(part.values()), width, in_ensemble=in_ensemble)
    elif isinstance(part, np.ndarray) and part.dtype == object:
        check_trees(part.tolist(), width, in_ensemble=in_ensemble)
    elif isinstance(part, list | tuple):
        for item in part:
            check_trees(item, width, in_ensemble=in_ensemble)
    elif hasattr(part, "get_params") and not isinstance(part, type):
        own = vars(part).get("n_features_in_", 0)
        # An ensemble may pass its input to a member's tree without asking the member.
        width = min(width, own) if in_ensemble else own
        check_trees(vars(part), width, in_ensemble=isinstance(part, BaseEnsemble))


def _check_nodes(
    left: np.ndarray, right: np.ndarray, feature: np.ndarray, splits: np.ndarray, width: int
) -> None:
    parents = np.flatnonzero(splits)
    for children in (left[parents], right[parents]):  # a child follows its parent, so none loops
        require(((children > parents) & (children < len(splits))).all(), DAMAGED)
    require(((feature[parents] >= 0) & (feature[parents] < width)).all(), DAMAGED)

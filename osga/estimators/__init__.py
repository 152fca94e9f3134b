"""Linear models for scikit-learn, with a choice of loss, penalty and constraints.

Examples
--------
>>> model = osga.estimators.Regressor("absolute", domain=osga.NonNegative())
>>> model.fit([[0], [1], [2], [3], [4]], [1, 3, 5, 7, 90]).coef_.round(3).tolist()
[2.0]
"""

from osga._util.extras import need as _need

_need("sklearn", "sklearn")

from osga.estimators._classifier import Classifier  # noqa: E402
from osga.estimators._cross_validation import ClassifierCV, RegressorCV  # noqa: E402
from osga.estimators._regressor import Regressor  # noqa: E402

__all__ = ["Classifier", "ClassifierCV", "Regressor", "RegressorCV"]

# A pickle names the class by its module, and only this one is public.
Classifier.__module__ = Regressor.__module__ = __name__
ClassifierCV.__module__ = RegressorCV.__module__ = __name__

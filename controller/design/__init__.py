"""Who is controlled over the radio in a round, with what power and which gains.

Each folder imports only those before it: linear, controls, models, plans, sharing.
"""

from wncs.controller.design.assignment import Assignment
from wncs.controller.design.designer import Designer
from wncs.controller.design.models.scalar import least_snr, optimal_cost
from wncs.controller.design.plans.coded import coded_cost
from wncs.controller.design.plans.selection import Candidate, Policy, Present, count_selected
from wncs.controller.design.plans.word_errors import word_error_rate
from wncs.controller.design.warnings import DesignWarning

__all__ = [
    "Assignment",
    "Candidate",
    "DesignWarning",
    "Designer",
    "Policy",
    "Present",
    "coded_cost",
    "count_selected",
    "least_snr",
    "optimal_cost",
    "word_error_rate",
]

"""Who is controlled over the radio in a round, with what power and which gains."""

from wncs.controller.design.assignment import Assignment
from wncs.controller.design.designer import Designer
from wncs.controller.design.models.scalar import least_snr, optimal_cost
from wncs.controller.design.models.single_input import is_stabilisable
from wncs.controller.design.plans.coded import coded_cost
from wncs.controller.design.plans.selection import Candidate, Policy, count_selected
from wncs.controller.design.plans.word_errors import word_error_rate

__all__ = [
    "Assignment",
    "Candidate",
    "Designer",
    "Policy",
    "coded_cost",
    "count_selected",
    "is_stabilisable",
    "least_snr",
    "optimal_cost",
    "word_error_rate",
]

"""A generator for every issuer profile.

Equation numbers refer to Kadam and Lenk, "Bayesian Inference for Issuer Heterogeneity in Credit
Ratings Migration". As there, durations inside the model are in days. Generators are per year.
"""

from creditmig.bayes._fit import fit
from creditmig.bayes._posterior import BayesFit, Profile
from creditmig.bayes._priors import Priors

__all__ = ["BayesFit", "Priors", "Profile", "fit"]

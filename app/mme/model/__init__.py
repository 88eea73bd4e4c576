"""Networks, contents, demand and the cost matrix: plain data, no I/O."""

from mme.model.content import DEFAULT_TERMS, Content, Terms
from mme.model.costs import FAR, CostMatrix
from mme.model.demand import Demand, DemandRows
from mme.model.money import Charges
from mme.model.network import Link, Network, Station
from mme.model.values import ORIGIN

__all__ = [
    "DEFAULT_TERMS",
    "FAR",
    "ORIGIN",
    "Charges",
    "Content",
    "CostMatrix",
    "Demand",
    "DemandRows",
    "Link",
    "Network",
    "Station",
    "Terms",
]

"""The online algorithm as a library: per-content tables, policies and compiled kernels."""

from mme.online.answers import Answers
from mme.online.content_table import ContentTable
from mme.online.engine import Engine
from mme.online.orders import Orders
from mme.online.periods.open_period import ClosedPeriod
from mme.online.policies.custom import Miss, Policy, Shortage

__all__ = ["Answers", "ClosedPeriod", "ContentTable", "Engine", "Miss", "Orders", "Policy", "Shortage"]

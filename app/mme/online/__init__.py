"""The online algorithm as a library: per-content tables, policies and compiled kernels."""

from mme.online.custom import Miss, Policy
from mme.online.engine import Answers, ContentTable, Engine

__all__ = ["Answers", "ContentTable", "Engine", "Miss", "Policy"]

"""The online algorithm as a library: per-content tables, policies and compiled kernels."""

from mme.online.engine import Answers, ContentTable, Engine
from mme.online.policies.custom import Miss, Policy

__all__ = ["Answers", "ContentTable", "Engine", "Miss", "Policy"]

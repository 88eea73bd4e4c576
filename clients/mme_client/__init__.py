"""The SDK of the mme-cache controller.

The public API is what `__all__` lists. Among that, `documents` has the types of bodies and replies.
"""

from mme_client import documents
from mme_client.client import AsyncClient, Client
from mme_client.errors import (
    ApiError,
    ArgumentError,
    AuthError,
    ClientError,
    ConflictError,
    InvalidInputError,
    JobError,
    LimitError,
    NotFoundError,
    PreconditionError,
    ReplyError,
    UnavailableError,
    UnreachableError,
)
from mme_client.retries import Retry

__all__ = [
    "ApiError",
    "ArgumentError",
    "AsyncClient",
    "AuthError",
    "Client",
    "ClientError",
    "ConflictError",
    "InvalidInputError",
    "JobError",
    "LimitError",
    "NotFoundError",
    "PreconditionError",
    "ReplyError",
    "Retry",
    "UnavailableError",
    "UnreachableError",
    "documents",
]

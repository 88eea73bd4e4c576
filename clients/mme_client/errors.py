"""Every error that the SDK raises on purpose."""

from typing import Any, Final

from mme_client.documents import Job


class ClientError(Exception):
    """The root of the tree. The message is one line."""

    idempotency_key: str | None = None
    """The key of the call that failed, if it had one. Under that key it is safe to make the call again."""


class ArgumentError(ClientError, ValueError):
    """A URL, a token, an id or a number cannot be sent as it is. Nothing was sent."""


class UnreachableError(ClientError):
    """No whole reply came, in any try. The call may have been applied."""


class ReplyError(ClientError):
    """The reply is not a controller's."""


class ApiError(ClientError):
    """The controller, or a proxy before it, answered with an error."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        super().__init__(status, problem)
        self.status: Final = status
        self.problem: Final = problem
        """The RFC 9457 document. Where the reply had none, it holds just `status` and `title`."""

    def __str__(self) -> str:
        heading = f"{self.status} {self.problem.get('title', '')}".rstrip()
        return f"{heading}: {detail}" if (detail := self.problem.get("detail")) else heading


class InvalidInputError(ApiError):
    """400 or 422: a field or a row is wrong. Nothing was changed."""


class AuthError(ApiError):
    """401 or 403: the token is missing or wrong, or may not do this."""


class NotFoundError(ApiError):
    """404: there is no such network, station, content or job."""


class ConflictError(ApiError):
    """409: the call contradicts what is already there."""


class PreconditionError(ApiError):
    """412: `if_match` is not the network's present ETag."""


class LimitError(ApiError):
    """413: the call passes one of the controller's stated limits."""


class UnavailableError(ApiError):
    """408, 429, 502, 503 or 504, in the last try too. The call may have been applied."""


class JobError(ClientError):
    """A job failed, was cancelled, or had not ended in the time allowed."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job: Final = job

    def __str__(self) -> str:
        state = {"failed": "failed", "cancelled": "was cancelled"}.get(self.job["status"])
        heading = f"job {self.job['id']} {state or 'is still ' + self.job['status']}"
        return f"{heading}: {cause}" if (cause := self.job.get("error")) else heading


BY_STATUS: Final[dict[int, type[ApiError]]] = {
    **dict.fromkeys((400, 422), InvalidInputError),
    **dict.fromkeys((401, 403), AuthError),
    404: NotFoundError,
    409: ConflictError,
    412: PreconditionError,
    413: LimitError,
    **dict.fromkeys((408, 429, 502, 503, 504), UnavailableError),
}

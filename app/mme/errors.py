"""Every error that the package raises on purpose. `mme.api.replies` gives each its HTTP status."""


class MmeError(Exception):
    """The root of the tree. The message is one line, written for the user."""


class InvalidInputError(MmeError, ValueError):
    """A value, a row or a file is wrong. Nothing was changed."""


class LimitError(InvalidInputError):
    """The input is well formed but passes a stated limit."""


class NotFoundError(MmeError, LookupError):
    """There is no such network, station, content or job."""


class ConflictError(MmeError):
    """The call contradicts what is already there."""


class PreconditionError(MmeError):
    """`If-Match` names a version that is not the present one."""


class BusyError(MmeError):
    """Too many jobs or long polls are waiting. Try again later."""


class UnavailableError(MmeError):
    """The store is away or the controller is overloaded. Try again under the same idempotency key."""


class AwayError(UnavailableError):
    """Stored data is missing or damaged. It may come back, so nothing is written over it."""


class StoreError(MmeError):
    """A store cannot be used as it is: taken by another process, in a newer format, or set up unsafely."""

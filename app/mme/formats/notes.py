"""What a reader has to say about one file: its assumptions, or the error that stopped it."""

from collections import Counter
from collections.abc import Callable, Iterator

from mme.errors import InvalidInputError

#: Hears each assumption once, as a line for the user.
Note = Callable[[str], None]


def ignore(_: object) -> None:
    """Do nothing. This is the default for a caller who wants no notes, or no progress."""


def quoted(text: str) -> str:
    """Quote a user's text for a message, shortened and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Notes:
    """Holds back a reader's assumptions until the file has been read.

    Each is then told once, with its full count. If the reading fails, the user sees only the error.
    """

    def __init__(self, file: str) -> None:
        self.file = file
        self._counts: Counter[tuple[str, str, str]] = Counter()

    def say(self, text: str) -> None:
        """Add a note that has no count. Saying it again changes nothing."""
        self._counts[text, "", ""] = 1

    def count(self, before: str, count: int, noun: str, after: str = "") -> None:
        """Add to a note such as "dropped 2 self-loops"."""
        if count:
            self._counts[before, noun, after] += int(count)

    def error(self, cause: str, place: str | None = None) -> InvalidInputError:
        """Return an error of one line that names the file, the place in it, and the cause."""
        cause = " ".join(cause.splitlines())
        return InvalidInputError(f"{self.file}, {place}: {cause}" if place else f"{self.file}: {cause}")

    def tell(self, note: Note) -> None:
        """Pass each note to `note` with the file's name, in the order in which they first came up."""
        for text in self.texts():
            note(f"{self.file}: {text}")

    def texts(self) -> Iterator[str]:
        """Yield each note without the file's name."""
        for (before, noun, after), count in self._counts.items():
            amount = f" {count:,} {noun}{'' if count == 1 else 's'}" if noun else ""
            yield f"{before}{amount}{after}"

"""Any topology file as a network."""

from pydantic import ValidationError

from mme.errors import InvalidInputError
from mme.formats.options import Note, TopologyOptions, ignore
from mme.formats.text import FilePath, file_name, open_text
from mme.model import Network
from mme.model.values import explain

_DEFAULTS = TopologyOptions()


def read_topology(path: FilePath, options: TopologyOptions = _DEFAULTS, *, note: Note = ignore) -> Network:
    with open_text(path, options.table.encoding, note=note) as text:
        try:
            return Network.model_validate_json(text.read())
        except ValidationError as error:
            raise InvalidInputError(f"{file_name(path)}: {explain(error)}") from None

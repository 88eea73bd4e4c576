"""What the readers return, in a form that is easy to compare."""

from pathlib import Path

from mme.formats import TableOptions, TraceOptions, read_trace

STATIONS = ("a", "b", "c")
#: Small made-up files, each in the layout of a real tool or data set.
CASES = Path(__file__).parent / "cases"


def requests(path, *, note=lambda _: None, time_unit=None, date_order=None, **table):
    """Rows of station, content, size and time."""
    options = TraceOptions(time_unit=time_unit, date_order=date_order, table=TableOptions(**table))
    trace = read_trace(path, STATIONS, options, note=note)
    assert len(set(trace.contents)) == len(trace.contents) == len(trace.size)
    columns = zip(trace.station.tolist(), trace.content.tolist(), trace.time.tolist(), strict=True)
    return [(STATIONS[i], trace.contents[j], float(trace.size[j]), time) for i, j, time in columns]


def ids(network):
    return [station.id for station in network.stations]


def links(network):
    return {(link.source, link.target): link.cost for link in network.links}


class Heard(list):
    """A `note` that keeps what it hears, without the file's name."""

    def __call__(self, note):
        self.append(note.partition(": ")[2])

"""Readers of topologies, traces and demand tables, as people save them."""

from mme.formats.copies import read_copies
from mme.formats.options import TableOptions, TopologyOptions, TraceOptions
from mme.formats.topology import read_topology
from mme.formats.trace import Trace
from mme.formats.traces.reader import read_demand, read_trace
from mme.formats.ufl import read_ufl

__all__ = [
    "TableOptions",
    "TopologyOptions",
    "Trace",
    "TraceOptions",
    "read_copies",
    "read_demand",
    "read_topology",
    "read_trace",
    "read_ufl",
]

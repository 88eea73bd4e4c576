"""How the figures look."""

from typing import Any, Final

import matplotlib.style

INK: Final = "#222222"
GREY: Final = "#666666"
PALE: Final = "#e6e6e6"
#: Each policy's colour, marker and dashes. The colours are Okabe and Ito's, which people with any common
#: colour blindness can tell apart. Markers and dashes repeat the difference for print.
LOOKS: Final = {
    "potential": ("#0072B2", "o", "-"),
    "forecast": ("#009E73", "D", "-."),
    "origin": (GREY, "X", "-"),
    "meyerson": ("#CC79A7", "v", "--"),
    "local": ("#E69F00", "P", "--"),
    "everywhere": ("#56B4E9", "s", "-"),
    "lru": (GREY, "o", ":"),
    "lru-nearest": (GREY, "s", "--"),
    "lru-hash": (GREY, "d", "-."),
    "value": ("#D55E00", "o", "-"),
}
_STYLE: Final[dict[str, Any]] = {
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.08,
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "savefig.dpi": 160,
    "svg.hashsalt": "mme",  # otherwise the ids in an SVG file are random
}
# The defaults go first, so that a user's matplotlibrc changes nothing.
styled: Final = matplotlib.style.context(["default", _STYLE])

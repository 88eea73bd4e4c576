"""The tables that the next period starts with."""

from typing import Final

import numpy as np

from mme.model.money import exact
from mme.online.policies.renewal import Carryover
from mme.online.tables import facts, state
from mme.online.tables.state import REGISTERED, REPORTED, SIZE_KNOWN, TO_FORGET, Flags, Numbers
from mme.online.tables.tables import Tables

_LASTING_FLAGS: Final = REGISTERED | SIZE_KNOWN
_LASTING_FIELDS: Final = ("number", "content", "station", "used_at", "use_number")
_LASTING_FACTS: Final = ("ids", "down", "kinds", "described", "uses", "closed", "anchor", "own_times")


def next_tables(old: Tables, carry: Carryover | None, *, keep_numbers: bool) -> tuple[Tables, Numbers]:
    """The new tables, with no clock yet, and the old cells whose copies are dropped. `old` is untouched.

    `carry` is what the policy keeps at a renewal, and kept copies are billed as planned. Without it, only
    terms are kept. With `keep_numbers` every content keeps its number.
    """
    cells = old.cells
    carry = carry or Carryover(np.zeros(len(cells), np.bool_))
    remembered = old.contents["flags"] & TO_FORGET == 0
    keep = carry.keep & cells["holds"]
    copies = np.flatnonzero(keep)
    keep[copies] = (
        _may_be_kept(old, remembered)[cells["content"][copies]] & old.state.up[cells["station"][copies]]
    )

    lasting = keep
    if carry.cell_notes is not None:
        lasting = keep | (carry.cell_notes[: len(cells)].any(axis=1) & remembered[cells["content"]])
    kept_cells = np.flatnonzero(lasting).astype(np.int32)
    listed = _has_lasting_terms(old) & remembered
    listed[cells["content"][kept_cells]] = True
    noted = np.zeros(len(listed), np.bool_)
    if carry.notes is not None:
        noted = carry.notes[: len(listed)].any(axis=1) & remembered
    contents = np.flatnonzero(listed | noted | keep_numbers).astype(np.int32)

    whole = facts.extract(old, contents, kept_cells)
    image: facts.Facts = {name: whole[name] for name in _LASTING_FACTS if name in whole}
    image["start"] = np.nan
    image["cells"] = {name: whole["cells"][name] for name in _LASTING_FIELDS if name in whole["cells"]}
    image["cells"] |= dict.fromkeys(("holds", "copies", "planned"), keep[kept_cells])
    facts.renumber_slots(image["cells"])
    if carry.cell_notes is not None:
        image["cell_notes"] = carry.cell_notes[kept_cells]
    if carry.notes is not None:
        facts.add_notes(image, "notes", np.flatnonzero(noted[contents]), carry.notes[contents])
    if carry.shared is not None:
        facts.add_notes(image, "shared", np.flatnonzero(carry.shared), carry.shared)
    if "described" in image:
        _settle_terms(image, (listed | noted)[contents])

    new = old.successor(contents)
    facts.apply(new, image)
    return new, np.flatnonzero(cells["holds"] & ~keep).astype(np.int32)


def _may_be_kept(tables: Tables, remembered: Flags) -> Flags:
    """For each content, whether its copies can outlive the period. One that has grown might no longer fit."""
    contents = tables.contents
    if not tables.has_capacities:
        return remembered
    fits: Flags = contents["next_size"] <= tables.prices.records["size"][contents["terms"]]
    return remembered & fits


def _has_lasting_terms(tables: Tables) -> Flags:
    """Registered terms last. A measured size lasts if its content was requested or reported."""
    flags = tables.contents["flags"]
    registered: Flags = flags & REGISTERED != 0
    if not tables.network.measured:
        return registered & tables.contents["terms"].astype(np.bool_)
    active = flags & REPORTED != 0
    active[tables.cells["content"][tables.cells["demand"] > 0]] = True
    lasting: Flags = registered | (active & (flags & state.SIZE_MEASURED != 0))
    return lasting


def _settle_terms(image: facts.Facts, lasting: Flags) -> None:
    """Clear the flags of the period that ended, and apply the sizes that were waiting for its end."""
    described = {
        name: column[lasting[image["described"]["number"]]] for name, column in image["described"].items()
    }
    described["flags"] &= _LASTING_FLAGS
    kinds = image["kinds"]
    for row in np.flatnonzero(described["next_size"]).tolist():
        kinds.append(kinds[described["kind"][row]]._replace(size=exact(described["next_size"][row])))
        described["kind"][row] = len(kinds) - 1
    described["next_size"][:] = 0
    image["described"] = described

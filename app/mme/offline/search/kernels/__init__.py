"""The compiled loops of the search. They stand apart because a change to this folder recompiles them."""

"""The search for one content's optimum: presolve, bounds, branch and bound, and HiGHS."""

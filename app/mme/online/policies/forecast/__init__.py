"""The policy `forecast`: it buys the copies that are expected to pay before the period ends.

`rule` makes the choice, and `guard` bounds it. `demand_model` and `spread` estimate demand from the open
period alone. The rest is for a network that renews: `history` and `planning` work at a miss, `learning` and
`keeping` at a close, and `placement` solves facility location for both.
"""

"""Learns a policy by running its Python on numbers that record what is done with them.

`purity` reads the policy's code, to be sure that only its inputs and state can sway it. `numbers`
and `views` record one call on a `tape`. Tapes merge into a `tree`, which a core walks in C. When it
meets a branch that it has not seen, `learner` traces that call and confirms it with plain numbers.
"""

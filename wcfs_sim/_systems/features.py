"""The ways in which a system can differ from the plainest kind.

That kind has built-in rates and distributions, Poisson arrivals and free preemption. It serves
every job, and its policy sees only classes, in arrival order.

Each core, kernel, proof, estimator and solver lists the features that it handles, and is passed
over for any other. So a new feature is slow or refused everywhere until someone adds it to a list.
Write those lists in full, never as "all but".
"""

from enum import Enum


class Feature(Enum):
    """A value is a clause for messages. Where several stand in the way, the first is named."""

    NO_CAPACITY = "the system has no capacity"
    DISPATCH = "each server has a queue of its own"
    OTHER_ARRIVALS = "the arrivals are not Poisson"
    BATCHES = "jobs come in an `arrival_batch`"
    PATIENCE = "jobs have a `patience`"
    ROOM = "the `room` is limited"
    RESTART = "preempted jobs `restart`"
    ABOVE_CAPACITY = "the service rate can exceed the capacity"
    RESUME_COST = "preemption has a cost"
    OWN_RATES = "the system has its own `rates`"
    INFINITE_VARIANCE = "the sizes have no finite second moment"
    OWN_DISTRIBUTION = "a distribution is not built in"

    CLASS_ORDER = "the order goes by class"
    TIED_NEEDS = "classes with different needs tie in the order"
    SIZE_ORDER = "the order goes by remaining size"
    TIME_ORDER = "the order goes by the system, as well as by the job"
    UNDECLARED_ORDER = "the order reads more than the policy declares"
    KEY_ORDER = "the order is a key that sees more than classes"
    CHECKPOINTS = "the policy is also asked at `checkpoints`"

    COUNTS = "the policy is a CountPolicy"
    IDLING = "the policy may serve nobody"
    HIDDEN_STATE = "the policy changes something that it reads, and has not declared as state"

    # One for each name that `sees` may hold.
    ALLOCATION = "the policy sees allocation"
    AGES = "the policy sees ages"
    REQUESTS = "the policy sees requests"
    ESTIMATES = "the policy sees estimates"
    SIZES = "the policy sees sizes"
    TIME = "the policy sees time"
    STATE = "the policy sees state"
    RANDOM = "the policy sees random"
    EMPTY = "the policy sees empty"


ANY_SIZES = frozenset({Feature.INFINITE_VARIANCE, Feature.OWN_DISTRIBUTION})
ANY_JOBS = ANY_SIZES | {Feature.OTHER_ARRIVALS, Feature.BATCHES}
"""These change only which jobs arrive, and when."""
ANY_LOSS = frozenset({Feature.PATIENCE, Feature.ROOM, Feature.RESTART})
"""Under these, jobs leave unserved or lose their work."""
ANY_RATES = frozenset({Feature.OWN_RATES, Feature.ABOVE_CAPACITY})
FIXED_ORDERS = frozenset({Feature.CLASS_ORDER, Feature.TIED_NEEDS})
"""Under these, no job's place changes while it is present."""
JOB_SIGHTS = frozenset(
    {Feature.ALLOCATION, Feature.AGES, Feature.REQUESTS, Feature.ESTIMATES, Feature.SIZES}
)
FIXED_KEYS = frozenset({Feature.KEY_ORDER, Feature.UNDECLARED_ORDER, Feature.TIME, *JOB_SIGHTS})
"""A key that stays as it is while its job waits, with all that a policy may declare for it."""
ANY_POLICY = frozenset(
    {*FIXED_ORDERS, Feature.SIZE_ORDER, *FIXED_KEYS, Feature.TIME_ORDER, Feature.CHECKPOINTS}
    | {Feature.COUNTS, Feature.IDLING, Feature.STATE, Feature.RANDOM, Feature.EMPTY}
)
"""All that a policy can declare, and any times at which it is asked."""

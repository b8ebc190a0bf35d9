"""What to tell a user whose policy takes too many paths. The cure depends on how it is written."""

from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import SIGHTS_OF_A_JOB, Policy, built_in_rule

PACKERS = '"fcfs", "nonpreemptive", "preemptive-first-fit", "first-fit", "easy" or "conservative"'


def fewer_paths(spec: Spec, method: str, wakes: bool) -> str:
    if method == "choose":
        return "if it compares queues, write `cost` instead, with a `sample` if it draws them"
    if method in ("order", "cost"):
        return "look its values up in a list or an array, in place of a branch for each"
    if method == "serve":
        return (
            "use arithmetic on the counts, as an array, index or dict takes a path for each value"
        )
    if rule := built_in_rule(spec.policy):
        return _why_no_kernel(spec, rule)
    rank = "order(job, system)" if "time" in spec.sees else "order(job)"
    ages = ", and `checkpoints` in place of waking at an age" * (wakes and "ages" in spec.sees)
    return (
        f"if it ranks the jobs and then packs them, give the rank as {rank} to a built-in packer "
        f"({PACKERS}){ages}. If not, declare a short `front`, stop reading jobs once you have "
        "decided, or write a CountPolicy"
    )


def _why_no_kernel(spec: Spec, rule: type[Policy]) -> str:
    if spec.has_own_rates:
        return "its native version needs a built-in system, with no `rates` of its own"
    if spec.by_time and spec.checkpoints:
        return (
            "its native version takes `checkpoints`, or a key that goes by the time, but not both"
        )
    if extra := spec.sees - {*rule.sees, *SIGHTS_OF_A_JOB * spec.by_key}:
        return f"any native version needs {min(extra)!r} to be left out of its `sees`"
    return "it has no native version for this system and order"

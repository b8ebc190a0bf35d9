"""What logs call their columns, and how they write a unit in a name."""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from functools import lru_cache

# Best first.
RESOURCES = {
    "cpu": "servers AllocCPUS NCPUS AllocTRES tres_allocated tres_alloc allocated_processors "
    "processors procs nprocs cpus num_cpus cores num_cores need requested_number_of_resources "
    "requested_number_of_processors res nodes num_nodes slots",
    "gpu": "gpus ngpus num_gpus gpu gpu_num AllocTRES tres_allocated tres_alloc",
    "node": "AllocNodes NNodes AllocTRES tres_allocated nodes num_nodes nodes_alloc tres_alloc",
}
NAMES = {
    "submit": "submit submit_time submission_time submitted submitted_at time_submit subtime "
    "arrival arrival_time time_submission",
    "duration": "duration ElapsedRaw Elapsed elapsed_time runtime execution_time time_elapsed",
    "servers": RESOURCES["cpu"],
    # Fixed-width sacct cuts the name TimelimitRaw to TimelimitR.
    "requested_time": "requested_time TimelimitRaw TimelimitR Timelimit req_time walltime estimate "
    "wallclock_req walltime_req req_walltime requested_walltime",
    "id": "id job_id JobIDRaw job job_number id_job",
    "start": "start start_time starting_time started_at time_start",
    "end": "end end_time finish finish_time ended_at time_end",
    "wait": "wait wait_time waiting_time",
    "suspended": "suspended time_suspended",
}
EVIDENCE = {
    "end": NAMES["end"],
    "state": "state job_state state_current ST status",
    "cpu_time": "CPUTimeRAW CPUTime cpu_seconds cpu_hours core_seconds core_hours",
    "processor_list": "allocated_resources processor_list processor_ids cpu_list cpu_ids "
    "allocated_processors",
    "processor_count": "processors procs nprocs cpus num_cpus cores num_cores "
    "requested_number_of_resources requested_number_of_processors res",
}
"""Columns that become no part of a job, but show whether the others were read rightly."""
UNIT_WORDS = {
    1e-9: "ns nanoseconds",
    1e-6: "us microseconds",
    1e-3: "ms milliseconds",
    1.0: "s sec secs hhmmss mmss seconds",
    60.0: "min mins minutes",
    3600.0: "h hr hrs hhmm hours",
    86400.0: "days",
}
UNITS = {word: seconds for seconds, words in UNIT_WORDS.items() for word in words.split()}
_IN_MINUTES = ("timelimitraw", "timelimitr", "timelimit")
# Parts of an unusual name that point to a field, best first.
_HINTS = {
    "submit": "submi arriv queued queuetime qtime ctime creat enque sent release",
    "duration": "duration elapsed runtime walltimeused wall exec service run length used",
    "servers": "cpu core proc slot server thread task node gpu width size",
}
_NOT_THE_FIELD = {
    "submit": "host|user|line|cmd|dir|by$",
    "duration": "limit|req|estim|max|mem|cpu|host|id$",
    "servers": "time|sec|hour|name|list|mem|util|type|id$",
}


@lru_cache(1024)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def split_unit(name: str) -> tuple[str, float | None]:
    """The key of a name without its unit, and that unit in seconds."""
    words = _words(re.sub(r"(?i)(?<=hh|mm):", "", name))
    if len(words) > 1 and words[-1] in UNITS:
        return "".join(words[:-1]), UNITS[words[-1]]
    stem = "".join(words)
    return stem, 60.0 if stem in _IN_MINUTES else None


def is_number(name: str) -> bool:
    """Whether a column is given by its place, as "3", "3 (min)" or "3*4"."""
    return split_unit(name.removesuffix("(list)"))[0].isdecimal()


def counts_nodes(name: str) -> bool:
    return "node" in key(name) and "*" not in name


def numbers_tasks(header: Iterable[str]) -> bool:
    """Whether a column tells apart the tasks of an array that share an id. None of sacct's does."""
    return any(re.search("array|index|^task($|id|n)", key(name)) for name in header)


def likeliest(fields: Iterable[str], header: Collection[str]) -> dict[str, str]:
    """For a message: a column for each field, where one has a hint of it or misspells its name."""
    found: dict[str, str] = {}
    for field in fields:
        free = [name.strip() for name in header if name.strip() not in found.values()]
        free = [name for name in free if not re.search(_NOT_THE_FIELD[field], key(name))]
        hinted = (name for hint in _HINTS[field].split() for name in free if hint in key(name))
        misspelt = (nearest(usual, free, 0.8) for usual in NAMES[field].split())
        if name := next(hinted, None) or next(filter(None, misspelt), None):
            found[field] = name
    return found


def nearest(name: str, header: Iterable[str], least: float = 0.6) -> str | None:
    """The column whose name is most like this one, if they are alike enough."""
    likeness = {each: SequenceMatcher(None, key(name), key(each)[:99]).ratio() for each in header}
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best.strip() if best and likeness[best] >= least else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())

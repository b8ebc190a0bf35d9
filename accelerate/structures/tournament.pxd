# Finds the least of a fixed number of keys, and counts the keys that tie with it.
#
# It is a full binary tree from node 1. Each inner node is the better of its two children.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ..cores.base cimport lesser
from .jobs cimport KEY_PARTS


cdef struct Entrant:
    double key[KEY_PARTS]
    int64_t ties
    int64_t first  # a place that has this key


cdef struct Tournament:
    Entrant* nodes  # twice as many as `width`
    int64_t width  # a power of two
    int parts  # how many parts of the keys can differ. After raising it, call `play_all`.


cdef inline Entrant* entrant(Tournament* tournament, int64_t place) noexcept nogil:
    return tournament.nodes + tournament.width + place


cdef inline int compared(const double* ours, const double* theirs, int parts) noexcept nogil:
    cdef int part = 0
    while part + 1 < parts and ours[part] == theirs[part]:
        part += 1
    return <int>(ours[part] > theirs[part]) - <int>(ours[part] < theirs[part])


cdef inline void play(Tournament* tournament, int64_t node) noexcept nogil:
    cdef Entrant* pair = tournament.nodes + 2 * node
    cdef int order = compared(pair[0].key, pair[1].key, tournament.parts)
    cdef int64_t ties = pair[0].ties * <int>(order <= 0) + pair[1].ties * <int>(order >= 0)
    cdef Entrant* winner = pair + <int>(order > 0)
    cdef Entrant* parent = tournament.nodes + node
    cdef int part
    for part in range(1, tournament.parts):
        parent.key[part] = winner.key[part]
    parent.key[0], parent.ties, parent.first = winner.key[0], ties, winner.first


cdef inline void play_from(Tournament* tournament, int64_t place) noexcept nogil:
    """After one key has changed."""
    cdef int64_t node = tournament.width + place
    cdef Entrant* nodes = tournament.nodes
    cdef Entrant* other
    cdef double key = nodes[node].key[0]
    cdef int64_t ties = nodes[node].ties, loses, wins
    while node > 1 and tournament.parts > 1:
        node >>= 1
        play(tournament, node)
    while node > 1:  # The same, with the winner so far in registers.
        other, node = nodes + (node ^ 1), node >> 1
        loses, wins = -<int64_t>(other.key[0] < key), -<int64_t>(key < other.key[0])
        ties = (ties & ~loses) + (other.ties & ~wins)
        place ^= (place ^ other.first) & loses
        key = lesser(key, other.key[0])
        nodes[node].key[0], nodes[node].ties, nodes[node].first = key, ties, place


cdef inline void play_all(Tournament* tournament) noexcept nogil:
    cdef int64_t node
    for node in range(tournament.width - 1, 0, -1):
        play(tournament, node)


cdef inline void enter(Tournament* tournament, int64_t count) noexcept nogil:
    """So many, each with an infinite key. The places beyond them never tie."""
    cdef int64_t place
    for place in range(tournament.width):
        entrant(tournament, place)[0] = Entrant(
            [INFINITY, INFINITY, INFINITY, INFINITY], place < count, place
        )
    play_all(tournament)


cdef inline int64_t tied(Tournament* tournament, int64_t number) noexcept nogil:
    """The place of one of the least keys, by its number among them."""
    cdef Entrant* left
    cdef int64_t node = 1, ties, goes_right
    if tournament.nodes[1].ties == 1:
        return tournament.nodes[1].first
    while node < tournament.width:
        left = tournament.nodes + 2 * node
        ties = left.ties * <int>(not compared(left.key, tournament.nodes[1].key, tournament.parts))
        goes_right = number >= ties
        node, number = 2 * node + goes_right, number - ties * goes_right
    return node - tournament.width

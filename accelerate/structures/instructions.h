/* Single instructions that plain C does not ask for. base.pxd says what each does. */
#ifndef WCFS_INSTRUCTIONS_H
#define WCFS_INSTRUCTIONS_H

#include <stdint.h>

#if defined(__GNUC__) && !defined(WCFS_PLAIN_C)
static inline int64_t lowest_bit(uint64_t bits) { return __builtin_ctzll(bits); }
static inline void prefetch(const void *address) { __builtin_prefetch(address); }
#else
static inline int64_t lowest_bit(uint64_t bits) {
    int bit = 0;
    while (!(bits >> bit & 1)) bit++;
    return bit;
}
static inline void prefetch(const void *address) { (void)address; }
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(WCFS_PLAIN_C)
static inline double lesser(double a, double b) {
    __asm__("minsd %1, %0" : "+x"(a) : "xm"(b));
    return a;
}
#else
static inline double lesser(double a, double b) { return a < b ? a : b; }
#endif

#endif

// All that differs between the host's compiler and NVRTC, which has no standard library.
// GPU_LAYOUT says how work is shared, and is set by NVRTC's caller and by the tests' emulator.
#pragma once

#ifdef __CUDACC_RTC__
typedef unsigned char uint8_t;
typedef int int32_t;
typedef unsigned int uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
#define INLINE __forceinline__
#define STANDARD(name) name
#define UNROLL(count) _Pragma("unroll")
INLINE int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }
#define INF __int_as_float(0x7F800000)
#define INFINITE __longlong_as_double(0x7FF0000000000000)
#else
#include <stdint.h>
#define INLINE inline __attribute__((always_inline))
#define STANDARD(name) __builtin_##name
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(count) PRAGMA(GCC unroll count)
INLINE int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }
constexpr float INF = __builtin_inff();
constexpr double INFINITE = __builtin_inf();
#endif

// With INLINE, the qualifiers of a function that runs inside a kernel.
#define FUNCTION inline
#define NEVER_INLINE __attribute__((noinline))

INLINE double magnitude(double value) { return STANDARD(fabs)(value); }
INLINE double square_root(double value) { return STANDARD(sqrt)(value); }

INLINE void copy_bytes(const void* from, int64_t bytes, void* to) {
    STANDARD(memcpy)(to, from, bytes);
}
INLINE void clear_bytes(void* to, int64_t bytes) { STANDARD(memset)(to, 0, bytes); }

// How many groups of `size` hold `count` items.
INLINE int64_t groups_of(int64_t size, int64_t count) { return (count + size - 1) / size; }

template <class To, class Item>
INLINE void fill(To items, int64_t count, Item value) {
    for (int64_t index = 0; index < count; ++index) items[index] = value;
}
template <class From, class To>
INLINE void copy(From from, int64_t count, To to) {
    for (int64_t index = 0; index < count; ++index) to[index] = from[index];
}

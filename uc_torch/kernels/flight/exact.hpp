// A cost and the miss of each requirement, as the last axis of `Tables.exact` holds them.
#pragma once
#include "lanes.hpp"

#if defined(__AVX2__) && !defined(GPU_LAYOUT)
typedef double Exact __attribute__((vector_size(32)));
typedef double LooseExact __attribute__((vector_size(32), aligned(8)));
typedef float Rounded __attribute__((vector_size(16)));
INLINE Rounded rounded(Exact exact) { return __builtin_convertvector(exact, Rounded); }
#else
template <class Number>
struct Four {
    Number terms[4];
    INLINE Number& operator[](int index) { return terms[index]; }
    INLINE Number operator[](int index) const { return terms[index]; }
};
using Exact = Four<double>;
using LooseExact = Exact;
using Rounded = Four<float>;

INLINE Exact operator+(Exact a, Exact b) {
    return {a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]};
}
INLINE Exact operator*(double a, Exact b) { return {a * b[0], a * b[1], a * b[2], a * b[3]}; }
INLINE Exact operator-(Exact a, Exact b) { return a + -1.0 * b; }
INLINE void operator+=(Exact& a, Exact b) { a = a + b; }
INLINE Rounded rounded(Exact a) { return {float(a[0]), float(a[1]), float(a[2]), float(a[3])}; }
#endif

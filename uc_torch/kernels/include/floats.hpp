// Particles side by side in float32.
#pragma once
#include "lanes.hpp"

INLINE Floats all(float value) { return value - Floats{}; }
INLINE Ints all(int value) { return value - Ints{}; }
INLINE Floats only(Ints mask, Floats value) { return (Floats)(mask & (Ints)value); }

INLINE Ints lane_numbers() {
    return by_lane<Ints>([](int lane) { return lane; });
}
INLINE Ints lane_weights() {
    return by_lane<Ints>([](int lane) { return 1 << lane; });
}

// A mask as one bit a lane, and back.
INLINE unsigned lane_bits(Ints mask) {
#ifdef HAS_X86_VECTORS
    return X86(movmskps)((Floats)mask);
#else
    return joined<LANES>(mask & lane_weights(), [](int a, int b) { return a + b; });
#endif
}
INLINE Ints lane_mask(unsigned bits) { return (all(int(bits)) & lane_weights()) == lane_weights(); }
INLINE bool any(Ints mask) { return lane_bits(mask); }

INLINE float highest(Floats values) {
    return joined<LANES>(values, [](float a, float b) { return greater(a, b); });
}

// Relative error below 1e-6.
INLINE Floats exponential(Floats x) {
    x = clamp(x, all(-80.0f), all(80.0f)) * 1.44269504f;
    Ints whole = to_ints(x + 128.5f) - 128;
    Floats f = x - to_floats(whole);
    Floats series =
        1.0f + f * (0.69314718f +
                    f * (0.24022236f + f * (0.05550327f + f * (0.00967077f + f * 0.00134004f))));
    return (Floats)((Words)series + ((Words)whole << 23));
}

// For positive x; absolute error below 2e-6.
INLINE Floats logarithm(Floats x) {
    Ints exponent =
        ((Ints)x - 0x3f3504f3) >> 23;  // leaves a mantissa between 1/sqrt(2) and sqrt(2)
    Floats mantissa = (Floats)((Words)x - ((Words)exponent << 23));
    Floats z = (mantissa - 1.0f) / (mantissa + 1.0f);
    Floats zz = z * z;
    return to_floats(exponent) * 0.69314718f +
           z * (2.0f + zz * (0.66666667f + zz * (0.4f + zz * 0.28571429f)));
}

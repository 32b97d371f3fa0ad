// The Schur complement of the coupling rows: a symmetric band, and its Cholesky factor.
#pragma once
#include "reals.hpp"

constexpr int BLOCK = 4 * WIDTH;  // columns that are updated together

class Band {
    const int size;
    const int widest;
    const int64_t stride =
        widest + 2 * BLOCK + WIDTH;  // zeros on either side spare the loops their ends
    double* const entries;
    double* const pivots;  // reciprocals

public:
    int width;  // entries further than this below the diagonal are zero

    FUNCTION Band(int size, int widest, Arena& arena)
        : size(size), widest(widest), entries(arena.take<double>(size * stride)),
          pivots(arena.take<double>(size)), width(widest) {}

    // Indexed by column, up to the diagonal.
    INLINE double* row(int i) const { return entries + i * stride + widest + 2 * BLOCK - 1 - i; }

    FUNCTION void clear() {
        for (int i = 0; i < size; ++i) {
            const int first = greater(i - width, 0) - BLOCK;
            __builtin_memset(row(i) + first, 0, (i + WIDTH - first) * sizeof(double));
        }
        width = 0;
    }

    FUNCTION void clear_all() {
        width = widest;
        clear();
    }

    // From the last row up, S = LᵀL, so that every update runs along a row.
    FUNCTION void factor() {
        for (int i = size - 1; i >= 0; --i) {
            double* own = row(i);
            const double diagonal = own[i];
            const int first = greater(i - width, 0);
            for (int end = i + 1; end > first; end -= BLOCK) {
                const int begin = end - BLOCK;
                Reals sums[4];
#pragma GCC unroll 4
                for (int v = 0; v < 4; ++v) sums[v] = load(own + begin + v * WIDTH);
                const double* other = row(i + 1);
                for (int k = i + 1, last = lesser(size - 1, end - 1 + width); k <= last;
                     ++k, other += stride - 1) {
#pragma GCC unroll 4
                    for (int v = 0; v < 4; ++v)
                        sums[v] -= other[i] * load(other + begin + v * WIDTH);
                }
                // A row that rounding has emptied depends on the others, and gets no step.
                if (end == i + 1) {
                    const double left = sums[3][WIDTH - 1];
                    pivots[i] = left > 1e-15 * diagonal ? 1 / __builtin_sqrt(left) : 0;
                }
#pragma GCC unroll 4
                for (int v = 0; v < 4; ++v) {
                    const Reals scaled = sums[v] * pivots[i];
                    store(own + begin + v * WIDTH, only(magnitude(scaled) > 1e-100, scaled));
                }
            }
        }
    }

    // In place.
    FUNCTION void solve(double* values) const {
        for (int i = size - 1; i >= 0; --i) {
            const double* own = row(i);
            const double found = values[i] *= pivots[i];
            int k = greater(i - width, 0) / WIDTH * WIDTH;
            for (; k + WIDTH <= i; k += WIDTH)
                store(values + k, load(values + k) - found * load(own + k));
            for (; k < i; ++k) values[k] -= found * own[k];
        }
        for (int i = 0; i < size; ++i) {
            const double* own = row(i);
            const int first = greater(i - width, 0);
            Reals known{};
            int k = first;
            for (; k + WIDTH < i; k += WIDTH) known += load(own + k) * load(values + k);
            double rest = values[i] - sum(known);
            for (; k < i; ++k) rest -= own[k] * values[k];
            values[i] = rest * pivots[i];
        }
    }
};

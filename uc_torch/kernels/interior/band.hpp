// The Schur complement of the coupling rows, a symmetric band with a tail, and its Cholesky factor.
#pragma once
#include "tail.hpp"

constexpr int BLOCK = 4 * WIDTH;  // columns that are updated together

class Band {
    const int size;
    const int widest;
    // Zeros on either side spare the loops their ends.
    const int64_t stride = widest + 2 * BLOCK + WIDTH;
    double* const entries;
    double* const pivots;  // reciprocals

    // Take the later rows' share from row i's block of columns before `end`.
    template <bool TAILED>
    INLINE void eliminate(int i, int end) const {
        const int begin = end - BLOCK;
        Reals sums[4];
        UNROLL(4)
        for (int v = 0; v < 4; ++v) sums[v] = load(row(i) + begin + v * WIDTH);
        const double* other = row(i);
        for (int k = i + 1, last = lesser(size - 1, end - 1 + width); k <= last; ++k) {
            other += stride - 1;
            const double factor = TAILED ? tail.column(k - i) : other[i];
            if (factor == 0) continue;
            UNROLL(4)
            for (int v = 0; v < 4; ++v) sums[v] -= factor * load(other + begin + v * WIDTH);
        }
        UNROLL(4)
        for (int v = 0; v < 4; ++v) store(row(i) + begin + v * WIDTH, sums[v]);
    }

    // From the last row up, S = LᵀL, so that every update runs along a row.
    template <bool TAILED>
    FUNCTION void factor_rows() const {
        if (TAILED) tail.begin_factor();
        for (int i = size - 1; i >= 0; --i) {
            double* own = row(i);
            const double diagonal = own[i];
            const int blocks = groups_of(BLOCK, lesser(i, width) + 1);
            if (!TAILED && diagonal == 0) {  // an empty place among the added rows
                crew::once([&] { pivots[i] = 0; });
                continue;
            }
            const int depth = lesser(size - 1 - i, width);
            const double taken =
                TAILED ? tail.open(i, depth, [&](int d) { return row(i + d)[i]; }) : 0;
            crew::each(blocks, [&](int block) { eliminate<TAILED>(i, i + 1 - block * BLOCK); });
            const double left = own[i] - taken;
            // A row that rounding has emptied depends on the others, and gets no step.
            const double pivot = left > 1e-15 * diagonal ? 1 / square_root(left) : 0;
            crew::each(blocks * BLOCK / WIDTH, [&](int v) {
                double* some = own + i + 1 - (v + 1) * WIDTH;
                const Reals scaled = load(some) * pivot;
                store(some, only(magnitude(scaled) > 1e-100, scaled));
                if (v == 0) pivots[i] = pivot;
            });
            if (TAILED) tail.close(i, depth, pivot);
        }
    }

    template <bool TAILED>
    FUNCTION void substitute_back(double* values) const {
        const int leap = WIDTH * crew::size();
        if (TAILED) tail.begin_pass();
        for (int i = size - 1; i >= 0; --i) {
            const double* own = row(i);
            double left = values[i];
            if (TAILED) left -= tail.known<true>(i);
            const double found = left * pivots[i];
            if (TAILED) tail.pass_on<true>(i, found);
            if (TAILED && crew::leads()) values[i] = left;
            int k = greater(i - width, 0) / WIDTH * WIDTH + crew::rank();
            for (; k + WIDTH <= i; k += leap)
                store(values + k, load(values + k) - found * load(own + k));
            for (; k < i; ++k) values[k] -= found * own[k];
            crew::meet();
        }
    }

    template <bool TAILED>
    FUNCTION void substitute_forward(double* values) const {
        const int leap = WIDTH * crew::size();
        if (TAILED) tail.begin_pass();
        for (int i = 0; i < size; ++i) {
            const double* own = row(i);
            Reals known{};
            int k = greater(i - width, 0) + crew::rank();
            // The latest value is left out of a vector, as its store would hold that up.
            for (; k + WIDTH + crew::ALONE <= i; k += leap)
                known += load(own + k) * load(values + k);
            double rest = values[i] * pivots[i];
            rest -= crew::sum_lanes(known);
            for (; k < i; ++k) rest -= own[k] * values[k];
            if (TAILED) rest -= tail.known<false>(i);
            if (TAILED) tail.pass_on<false>(i, rest * pivots[i]);
            if (crew::leads()) values[i] = rest * pivots[i];
            crew::meet();
        }
    }

public:
    const Tail tail;
    int width;  // the band's entries further than this below the diagonal are zero

    FUNCTION Band(int T, int J, int widest, int state_vectors, bool has_lines, Arena& arena)
        : size(T * J), widest(widest), entries(arena.take<double>(size * stride)),
          pivots(arena.take_near<double>(size)),
          tail(T, J, widest, state_vectors, has_lines, arena), width(widest) {}

    // Indexed by column, up to the diagonal.
    INLINE double* row(int i) const { return entries + i * stride + widest + 2 * BLOCK - 1 - i; }

    FUNCTION void clear() {
        crew::each(size, [&](int i) {
            const int first = greater(i - width, 0) - BLOCK;
            clear_bytes(row(i) + first, (i + WIDTH - first) * sizeof(double));
        });
        width = 0;
    }

    FUNCTION void clear_all() {
        width = widest;
        clear();
    }

    FUNCTION void factor() const { tail.vectors ? factor_rows<true>() : factor_rows<false>(); }

    // In place. After the first half, each value times its pivot is that of L⁻ᵀ values.
    FUNCTION void solve_first_half(double* values) const {
        tail.vectors ? substitute_back<true>(values) : substitute_back<false>(values);
    }
    FUNCTION void solve_second_half(double* values) const {
        tail.vectors ? substitute_forward<true>(values) : substitute_forward<false>(values);
    }
    INLINE void solve(double* values) const {
        solve_first_half(values);
        solve_second_half(values);
    }
    INLINE double pivot(int i) const { return pivots[i]; }
};

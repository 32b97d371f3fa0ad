// The part of the Schur complement that stores add beyond its band. A reservoir ties any two
// periods, but only through its level, so a few states carry all of it, and the work stays linear
// in time.
//
// For rows j < i:   S[i][j] = band[i][j] + Σ states  later[i] · Π carry · earlier[j]
// and the factor:   L[i][j] = band[i][j] + Σ states factor[i] · Π carry · earlier[j]
// where the product runs over the rows between. Of dense rows only a period's first, its balance,
// has terms. Beside sparse rows all have, and only the last carries.
#pragma once
#include "sums.hpp"

struct Terms {
    Reals later;
    Reals carry;
    Reals earlier;
};

class Tail {
    const int J;
    const int termed;       // rows of a period that have terms
    const int ring;         // more rows than the band is wide
    Terms* const terms;     // [T][termed][vectors]
    Reals* const factors;   // [T·J][vectors]
    Reals* const carried;   // [ring][vectors] the later rows' factors, carried to the present row
    Reals* const gram;      // [vectors · WIDTH][vectors] the sum of their outer products
    Reals* const state;     // [vectors]
    double* const columns;  // [ring] the later rows' whole entries in the present column

    static INLINE Reals flushed(Reals values) { return only(magnitude(values) > 1e-100, values); }
    INLINE Terms of_row(int i, int v) const {
        return i % J < termed ? of(i / J, i % J, v) : Terms{Reals{}, each(1), Reals{}};
    }

public:
    const int vectors;  // of states

    FUNCTION Tail(int T, int J, int widest, int vectors, bool has_sparse_rows, Arena& arena)
        : J(J), termed(has_sparse_rows ? J : 1), ring(vectors ? widest + 1 : 0),
          terms(arena.take<Terms>(int64_t(T) * termed * vectors)),
          factors(arena.take<Reals>(int64_t(T) * J * vectors)),
          carried(arena.take<Reals>(ring * vectors)),
          gram(arena.take<Reals>(int64_t(vectors) * WIDTH * vectors)),
          state(arena.take<Reals>(vectors)), columns(arena.take<double>(ring)), vectors(vectors) {}

    INLINE Terms& of(int t, int row, int v) const {
        return terms[(int64_t(t) * termed + row) * vectors + v];
    }
    INLINE double column(int rows_later) const { return columns[rows_later - 1]; }

    FUNCTION void begin_factor() const {
        crew::each(vectors * WIDTH * vectors, [&](int entry) { gram[entry] = Reals{}; });
    }

    // Before row i is eliminated; `band(d)` is the entry d rows below its diagonal, up to `depth`.
    // Returns what the tail takes from that diagonal.
    template <class Band>
    FUNCTION double open(int i, int depth, Band band) const {
        const bool has_terms = i % J < termed;
        const Terms* own = &of(i / J, has_terms ? i % J : 0, 0);
        crew::each(depth, [&](int d) {
            const Reals* other = carried + (i + 1 + d) % ring * vectors;
            Reals total{};
            for (int v = 0; has_terms && v < vectors; ++v) total += other[v] * own[v].earlier;
            columns[d] = band(d + 1) + sum(total);
        });
        Reals taken{};
        for (const int v : crew::share(vectors)) {
            Reals total{};
            for (int d = 1, slot = i % ring; d <= depth; ++d) {
                slot = slot + 1 == ring ? 0 : slot + 1;
                total += band(d) * carried[slot * vectors + v];
            }
            for (int k = 0; has_terms && k < vectors * WIDTH; ++k)
                total += own[k / WIDTH].earlier[k % WIDTH] * gram[k * vectors + v];
            state[v] = total;
            taken += total * of_row(i, v).earlier;
        }
        return crew::sum_lanes(taken);
    }

    // After it, with the reciprocal of its pivot.
    FUNCTION void close(int i, int depth, double pivot) const {
        Reals* own = factors + int64_t(i) * vectors;
        crew::each(vectors, [&](int v) {
            const Terms terms = of_row(i, v);
            own[v] = flushed((terms.later - terms.carry * state[v]) * pivot);
            for (int d = 1, slot = i % ring; i % J == termed - 1 && d <= depth; ++d) {
                slot = slot + 1 == ring ? 0 : slot + 1;
                carried[slot * vectors + v] = flushed(carried[slot * vectors + v] * terms.carry);
            }
            carried[i % ring * vectors + v] = own[v];
        });
        crew::each(vectors, [&](int v) {
            const Reals carry = of_row(i, v).carry;
            for (int u = 0; u < vectors; ++u) {
                const Reals theirs = of_row(i, u).carry;
                for (int lane = 0; lane < WIDTH; ++lane) {
                    Reals& entry = gram[(u * WIDTH + lane) * vectors + v];
                    entry = flushed(entry * theirs[lane] * carry + own[u][lane] * own[v]);
                }
            }
        });
    }

    // A substitution goes through the rows, back or forward. Each takes what the tail has to say,
    // and then hands it what it has found. Every thread keeps to its own states.
    FUNCTION void begin_pass() const {
        crew::each(vectors, [&](int v) { state[v] = Reals{}; });
    }
    template <bool BACK>
    INLINE double known(int i) const {
        Reals total{};
        for (const int v : crew::share(vectors))
            total += state[v] * (BACK ? of_row(i, v).earlier : factors[int64_t(i) * vectors + v]);
        return crew::sum_lanes(total);
    }
    template <bool BACK>
    INLINE void pass_on(int i, double found) const {
        for (const int v : crew::share(vectors)) {
            const Terms terms = of_row(i, v);
            const Reals own = BACK ? factors[int64_t(i) * vectors + v] : terms.earlier;
            state[v] = flushed(state[v] * terms.carry + own * found);
        }
    }
};

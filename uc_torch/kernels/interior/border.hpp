// The rows that hold over several periods. Each of their Z blocks has one price, and ties periods
// that may be far apart. So they are a small dense border B, C of the band A, and are eliminated
// after it:
//
//     (C − Bᵀ A⁻¹ B) y = r − Bᵀ A⁻¹ q
#pragma once
#include "band.hpp"
#include "work.hpp"

class Border {
    const Arguments& x;
    const int J;  // rows of a period in the band
    const int P;  // and in all
    const int size = x.T * J;
    double* const columns;      // [Z][T·J] of B, after the first half of a solve with the band
    double* const band_steps;   // [T·J]
    double* const block_steps;  // [Z]
    Band corner;

    template <class Value>
    INLINE double block_total(int z, Value value) const {
        double total = 0;
        for (int t = x.blocks(z, 1); t <= x.blocks(z, 2); ++t)
            total += value(t * P + x.blocks(z, 0));
        return total;
    }

    INLINE void set_block(int z, double* by_row, double value) const {
        for (int t = x.blocks(z, 1); t <= x.blocks(z, 2); ++t)
            by_row[t * P + x.blocks(z, 0)] = value;
    }

    // aᵀ A⁻¹ b, for two vectors that have been through the first half of a solve.
    INLINE double product(const Band& band, const double* a, const double* b) const {
        double total = 0;
        for (int i = 0; i < size; ++i) total += a[i] * band.pivot(i) * (b[i] * band.pivot(i));
        return total;
    }

public:
    FUNCTION Border(const Arguments& x, int J, int P, Arena& arena)
        : x(x), J(J), P(P), columns(arena.take<double>(x.Z * size)),
          band_steps(arena.take<double>(x.Z ? size : 0)), block_steps(arena.take<double>(x.Z)),
          corner(x.Z, 1, greater<int>(x.Z - 1, 0), 0, false, arena) {}

    // Leave each block's sum of by_row [T][P] in its last period, and zero in its others.
    FUNCTION void fold(double* by_row) const {
        crew::each(x.Z, [&](int z) {
            const double total = block_total(z, [&](int row) { return by_row[row]; });
            set_block(z, by_row, 0);
            by_row[x.blocks(z, 2) * P + x.blocks(z, 0)] = total;
        });
    }

    // `respond` finds the response of all rows [T][P] to the prices in `unit_price`.
    template <class Respond>
    FUNCTION void factor(const Band& band, double* unit_price, const Sums& response,
                         Respond respond) {
        corner.clear_all();
        corner.width = x.Z - 1;
        crew::each(x.T * P, [&](int row) { unit_price[row] = 0; });
        for (int z = 0; z < x.Z; ++z) {
            crew::once([&] { set_block(z, unit_price, 1); });
            response.clear();
            respond();
            double* column = columns + int64_t(z) * size;
            crew::each(size, [&](int i) { column[i] = response.total(i / J * P + i % J); });
            band.solve_first_half(column);
            crew::each(z + 1, [&](int other) {
                // Rounding must not leave a pivot where the band has taken all of it.
                const double whole =
                    block_total(other, [&](int row) { return response.total(row); });
                corner.row(z)[other] = whole * (other == z ? 1 + 1e-14 : 1) -
                                       product(band, column, columns + int64_t(other) * size);
            });
            crew::once([&] { set_block(z, unit_price, 0); });
        }
        corner.factor();
    }

    // In place, for steps [T][P]. All periods of a block then have its step.
    FUNCTION void solve(const Band& band, double* steps) const {
        crew::each(size, [&](int i) { band_steps[i] = steps[i / J * P + i % J]; });
        band.solve_first_half(band_steps);
        crew::each(x.Z, [&](int z) {
            block_steps[z] = block_total(z, [&](int row) { return steps[row]; }) -
                             product(band, band_steps, columns + int64_t(z) * size);
        });
        corner.solve(block_steps);
        crew::each(size, [&](int i) {
            for (int z = 0; z < x.Z; ++z)
                band_steps[i] -= block_steps[z] * columns[int64_t(z) * size + i];
        });
        band.solve_second_half(band_steps);
        crew::each(size, [&](int i) { steps[i / J * P + i % J] = band_steps[i]; });
        crew::each(x.Z, [&](int z) { set_block(z, steps, block_steps[z]); });
    }
};

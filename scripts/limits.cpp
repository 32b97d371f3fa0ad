// What one core can do: vector operations a second, and bytes a second by working-set size.
#include <chrono>
#include <cstdio>
#include <vector>

#include "../uc_torch/kernels/include/floats.hpp"

template <class Work> double fastest(Work work) {
    double best = 1e9;
    for (int attempt = 0; attempt < 5; ++attempt) {
        const auto started = std::chrono::steady_clock::now();
        work();
        best = lesser(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count());
    }
    return best;
}

int main() {
    // Multiply-adds beside integer work, in enough independent chains to fill every port.
    constexpr long ROUNDS = 20'000'000;
    volatile float seed = 1.0f, sink;
    const double computing = fastest([&] {
        Floats real[8];
        Words whole[4];
        const Floats factor = all(seed);
#pragma GCC unroll 8
        for (int k = 0; k < 8; ++k) real[k] = factor * float(k), whole[k / 2] = (Words)real[k];
        for (long round = 0; round < ROUNDS; ++round)
#pragma GCC unroll 8
            for (int k = 0; k < 8; ++k) {
                real[k] = real[k] * factor + factor;
                whole[k / 2] = k % 2 ? whole[k / 2] + (Words)factor : whole[k / 2] ^ (Words)factor;
            }
#pragma GCC unroll 8
        for (int k = 0; k < 8; ++k) sink = (real[k] + (Floats)whole[k / 2])[k];
    });
    std::printf("%g\n", 16 * ROUNDS / computing);
    for (long bytes : {128L << 10, 4L << 20, 256L << 20}) {
        std::vector<Floats> data(bytes / sizeof(Floats), all(seed));
        const long passes = (512L << 20) / bytes;
        const double moving = fastest([&] {
            for (long pass = 0; pass < passes; ++pass) {
                for (Floats& value : data) value += 1.0f;
                sink = data[pass % data.size()][0];
            }
        });
        std::printf("%g\n", 2.0 * bytes * passes / moving);
    }
}

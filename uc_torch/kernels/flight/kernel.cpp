// Iterations of the guided swarm, as definition.py states them.
#include "answers.hpp"
#include "threads.hpp"

namespace {

// The swarm of one run at a time, on some threads.
class Swarm {
    const Arguments& x;
    const int threads;
    const int teams = (x.P + LANES - 1) / LANES;
    const int64_t plane = x.N * x.T;
    const int64_t team_bytes = (plane + 63) / 64 * 64;
    const int64_t flight_bytes = bytes_of<Flight>(x, Place{}, nullptr);
    char* const flight_room;  // [threads]
    uint8_t* const landings;  // [teams][N][T], a bit a lane
    Fitness* const found;     // [teams][LANES]
    int64_t s = 0;
    int64_t r = 0;

    Fitness pbest(int particle) const { return {x.cost(s, r, particle), x.miss(s, r, particle)}; }
    Fitness gbest() const { return pbest(x.leader(s, r)); }

    void score(int particle) {
        x.cost(s, r, particle) = found[particle].cost;
        x.miss(s, r, particle) = found[particle].miss;
    }

    // Move every team, and note where each particle ends and how fit it is there.
    template <class Move>
    void each_team(Move move) {
        for_each(teams, threads, [&](int64_t team, int worker) {
            Arena arena{flight_room + worker * flight_bytes};
            Flight flight(x, {s, r, int(team)}, landings + team * team_bytes, arena);
            move(flight);
            for (int lane = 0; lane < LANES && team * LANES + lane < x.P; ++lane)
                found[team * LANES + lane] = flight.fitness(lane);
        });
    }

    // Ties replace pbest too, so that the swarm drifts along plateaus.
    void land(int particle) {
        if (!found[particle].beats(pbest(particle), -SMALLEST_GAIN)) return;
        score(particle);
        const uint8_t* bits = landings + particle / LANES * team_bytes;
        const int lane = particle % LANES;
        uint8_t* own = x.pbest.at(s, r, particle);
        const int64_t size = plane;
        int64_t e = 0;
        for (; e + 8 <= size; e += 8)
            *(LooseBytes*)(own + e) = *(const LooseBytes*)(bits + e) >> lane & 0x0101010101010101;
        for (; e < size; ++e) own[e] = bits[e] >> lane & 1;
    }

    void elect() {
        double least = INF;
        for (int p = 0; p < x.P; ++p) least = lesser(least, pbest(p).miss);
        double cheapest = INF;
        for (int p = 0; p < x.P; ++p) {
            if (pbest(p).miss > least * (1 + SAME_MISS) || !(pbest(p).cost < cheapest)) continue;
            cheapest = pbest(p).cost;
            x.leader(s, r) = p;
        }
    }

    bool is_going() const {
        const bool hopeful = x.stale(s, r) < x.patience && gbest().cost > x.target(s, r);
        return (hopeful || gbest().miss > 0) && x.target(s, r) < INF;
    }

    void step(int64_t iteration) {
        const Fitness before = gbest();
        each_team([&](Flight& flight) { flight.fly(iteration); });
        for (int p = 0; p < x.P; ++p) land(p);  // only now, as every flight reads gbest
        elect();
        x.stale(s, r) = gbest().beats(before, 10 * SMALLEST_GAIN) ? 0 : x.stale(s, r) + 1;
    }

    void rescore() {
        each_team([](Flight& flight) { flight.stand_on_pbest(); });
        for (int p = 0; p < x.P; ++p) score(p);
        elect();
    }

public:
    Swarm(const Arguments& x, int threads, Arena& arena)
        : x(x), threads(threads), flight_room(arena.take<char>(threads * flight_bytes)),
          landings(arena.take<uint8_t>(teams * team_bytes)),
          found(arena.take<Fitness>(teams * LANES)) {}

    void search(int64_t row) {
        s = row / x.R;
        r = row % x.R;
        if (x.count == 0) rescore();
        for (int64_t k = 0; k < x.count; ++k) {
            if (is_going()) step(x.first + k);
            x.trace(s, r, k) = gbest().cost + x.barrier(s) * gbest().miss;
        }
    }
};

}  // namespace

extern "C" int64_t scratch_bytes(const Arguments* x, int threads) {
    const Crews crews(x->S * x->R, threads);
    return crews.count * bytes_of<Swarm>(*x, crews.size);
}

extern "C" void run(const Arguments* x, char* scratch, int threads) {
    const Crews crews(x->S * x->R, threads);
    const int64_t bytes = bytes_of<Swarm>(*x, crews.size);
    for_each(x->S * x->R, crews.count, [&](int64_t row, int crew) {
        Arena arena{scratch + crew * bytes};
        Swarm(*x, crews.size, arena).search(row);
    });
}

// Iterations of the guided swarm, as definition.py states them.
// A job is one run, a step is one iteration, and a part is the flight of one team.
#include "answers.hpp"

namespace {

// Where the teams of an iteration have landed.
struct Landings {
    const int teams;
    const int64_t team_bytes;
    uint8_t* const bits;     // [teams][N][T], a bit a lane
    Fitness* const fitness;  // [teams][LANES]

    FUNCTION Landings(const Arguments& x, Arena& arena)
        : teams(groups_of(LANES, x.P)), team_bytes(groups_of(64, x.N * x.T) * 64),
          bits(arena.take<uint8_t>(teams * team_bytes)),
          fitness(arena.take<Fitness>(teams * LANES)) {}

    INLINE uint8_t* of(int team) const { return bits ? bits + team * team_bytes : nullptr; }
};

class Swarm {
protected:
    const Arguments& x;
    const Task task;
    const int64_t s = task.job / x.R;
    const int64_t r = task.job % x.R;
    Arena common{task.common};
    const Landings landings{x, common};

    FUNCTION Fitness pbest(int particle) const {
        return {x.cost(s, r, particle), x.miss(s, r, particle)};
    }
    FUNCTION Fitness gbest() const { return pbest(x.leader(s, r)); }

    // With a count of zero nothing flies, and every pbest is scored again.
    FUNCTION bool only_scores() const { return x.count == 0; }

    FUNCTION bool is_going() const {
        const bool hopeful = x.stale(s, r) < x.patience && gbest().cost > x.target(s, r);
        return (hopeful || gbest().miss > 0) && x.target(s, r) < INF;
    }

private:
    // Ties replace pbest too, so that the swarm drifts along plateaus.
    FUNCTION bool keeps(int particle) const {
        return only_scores() || landings.fitness[particle].beats(pbest(particle), -SMALLEST_GAIN);
    }

    FUNCTION void copy_landing(int particle) const {
        const uint8_t* bits = landings.of(particle / LANES);
        const int lane = particle % LANES;
        uint8_t* own = x.pbest.at(s, r, particle);
        const int size = x.N * x.T;
        for (const int word : crew::share(size / BYTES))
            ((LooseBytes*)own)[word] = ((const LooseBytes*)bits)[word] >> lane & 0x0101010101010101;
        for (int e = size / BYTES * BYTES; e < size; ++e) own[e] = bits[e] >> lane & 1;
    }

    FUNCTION void score_and_elect() const {
        double least = INF;
        for (int p = 0; p < x.P; ++p) {
            if (keeps(p)) {
                x.cost(s, r, p) = landings.fitness[p].cost;
                x.miss(s, r, p) = landings.fitness[p].miss;
            }
            least = lesser(least, pbest(p).miss);
        }
        double cheapest = INF;
        for (int p = 0; p < x.P; ++p) {
            if (pbest(p).miss > least * (1 + SAME_MISS) || !(pbest(p).cost < cheapest)) continue;
            cheapest = pbest(p).cost;
            x.leader(s, r) = p;
        }
    }

public:
    FUNCTION Swarm(const Arguments& x, Task task) : x(x), task(task) {}

    // Only once all have flown, as every flight reads gbest.
    FUNCTION void land() const {
        if (only_scores()) return crew::once([&] { score_and_elect(); });
        const bool has_flown = is_going();
        for (int p = 0; p < x.P && has_flown; ++p)
            if (keeps(p)) copy_landing(p);
        crew::once([&] {
            const Fitness before = gbest();
            if (has_flown) score_and_elect();
            if (has_flown)
                x.stale(s, r) = gbest().beats(before, 10 * SMALLEST_GAIN) ? 0 : x.stale(s, r) + 1;
            x.flown(s, r) += has_flown;
            x.trace(s, r, task.step) = gbest().cost + x.barrier(s) * gbest().miss;
        });
    }
};

class OneTeam : Swarm {
    Flight flight;

public:
    FUNCTION OneTeam(const Arguments& x, Task task, Arena& arena)
        : Swarm(x, task), flight(x, task, landings.of(task.part), arena) {}

    FUNCTION void run() {
        if (only_scores()) flight.stand_on_pbest();
        else if (is_going()) flight.fly(x.first + task.step);
        else return;
        for (int lane = 0; lane < LANES && task.part * LANES + lane < x.P; ++lane) {
            const Fitness found = flight.fitness(lane);
            if (crew::leads()) landings.fitness[task.part * LANES + lane] = found;
        }
    }
};

struct Kernel {
    using Part = OneTeam;

    static FUNCTION Shape shape(const Arguments& x) {
        return {x.S * x.R, crew::size_for(greater(x.N, x.T)), greater<int64_t>(x.count, 1),
                groups_of(LANES, x.P), measured<Landings>(1, x).far_used};
    }

    static FUNCTION void finish(const Arguments& x, Task task) { Swarm(x, task).land(); }
};

}  // namespace

#include "entry.hpp"

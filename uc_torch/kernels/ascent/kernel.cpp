// Steps of the dual ascent, as definition.py states them, in float64.
// A job is one scenario, and a part is some of its units, or its stores.
#include "stores.hpp"

namespace {

constexpr double ROUNDING = 1e-13;
// They are summed together, whatever the number of jobs or of a CPU's threads.
constexpr int UNITS_A_PART = crew::ALONE ? 32 : 128;

INLINE int unit_parts(const Arguments& x) { return groups_of(UNITS_A_PART, x.N); }
INLINE int part_count(const Arguments& x) { return unit_parts(x) + (x.B > 0); }

// What the parts of a step have found.
struct Found {
    const int parts;
    const int64_t plane;
    Totals* const totals;  // [parts]
    double* const given;   // [parts][T][J]

    FUNCTION Found(const Arguments& x, Arena& arena)
        : parts(part_count(x)), plane(x.T * x.J), totals(arena.take<Totals>(parts)),
          given(arena.take<double>(parts * plane)) {}
};

INLINE double rate_of(const Arguments& x, Task task) {
    return x.first_rate * STANDARD(exp)(x.decay * (x.first + task.step));
}

class SomeMembers {
    const Arguments& x;
    const Task task;
    double* const step_size;  // [T]
    Answers answers;
    StoreAnswers stores;

    FUNCTION Totals answer(double* given) {
        const double rate = rate_of(x, task);
        if (task.part == unit_parts(x)) return stores.all(x.first + task.step, rate, given);
        crew::each(x.T, [&](int t) { step_size[t] = Period(x, task.job, t).step_size(rate); });
        const int first = task.part * UNITS_A_PART;
        const int groups = groups_of(WIDTH, lesser<int>(UNITS_A_PART, x.N - first));
        return answers.of(first / WIDTH, groups, x.first + task.step, step_size, given);
    }

public:
    FUNCTION SomeMembers(const Arguments& x, Task task, Arena& arena)
        : x(x), task(task), step_size(arena.take_near<double>(x.T)), answers(x, task.job, arena),
          stores(x, task.job, arena) {}

    FUNCTION void run() {
        Arena common{task.common};
        const Found found(x, common);
        const Totals totals = answer(found.given + task.part * found.plane);
        if (crew::leads()) found.totals[task.part] = totals;
    }
};

struct Kernel {
    using Part = SomeMembers;

    static FUNCTION Shape shape(const Arguments& x) {
        return {x.S, crew::size_for(lesser<int64_t>(UNITS_A_PART, x.N)), x.count, part_count(x),
                measured<Found>(1, x).far_used};
    }

    // Note the bound, and move the prices.
    static FUNCTION void finish(const Arguments& x, Task task) {
        Arena common{task.common};
        const Found found(x, common);
        const int64_t s = task.job;
        double value = 0;
        double size = 0;
        for (const int part : crew::share(found.parts)) {
            value += found.totals[part].value;
            size += found.totals[part].magnitude;
        }
        crew::each(found.plane, [&](int row) {
            double total = found.given[row];
            for (int part = 1; part < found.parts; ++part)
                total += found.given[part * found.plane + row];
            found.given[row] = total;
        });
        const double rate = rate_of(x, task);
        for (const int t : crew::share(x.T)) {
            Period period(x, s, t);
            const double charged = period.system_value();
            value += charged;
            size += magnitude(charged);
            period.move(found.given + t * x.J, period.step_size(rate), x.first + task.step == 0);
        }
        const double bound = crew::sum(value) - ROUNDING * crew::sum(size);
        if (crew::leads()) x.bound(s) = greater(bound, x.bound(s));
    }
};

}  // namespace

#include "entry.hpp"

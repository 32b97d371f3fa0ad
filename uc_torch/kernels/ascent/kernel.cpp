// Steps of the dual ascent, as definition.py states them, in float64.
#include "apart.hpp"
#include "together.hpp"

namespace {

class SomeMembers {
    const Arguments& x;
    const Task task;
    double* const given;
    const Arena room;  // for one scenario's members at a time

public:
    FUNCTION SomeMembers(const Arguments& x, Task task, Arena& arena)
        : x(x), task(task), given(arena.take<double>(x.shares * 2 * x.T * x.P)), room(arena) {
        Members(x, 0, arena);
    }

    FUNCTION void run() {
        x.shares ? together::answer(x, task, given, room) : apart::answer(x, task, room);
    }
};

struct Kernel {
    using Part = SomeMembers;

    static FUNCTION Shape shape(const Arguments& x) {
        return x.shares ? together::shape(x) : apart::shape(x);
    }

    static FUNCTION void finish(const Arguments& x, Task task) {
        x.shares ? together::finish(x, task) : apart::finish(x, task);
    }
};

}  // namespace

#include "entry.hpp"

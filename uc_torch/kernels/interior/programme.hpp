// The dispatch of one commitment, laid out for the interior-point method.
//
// A member is a unit, or one of the injections and slacks that stand beside the units. Like members
// share the lanes of a group, and a cell is one group in one period. A lane that lacks a segment or
// a link holds a dummy, whose dual is zero.
#pragma once
#include "bounds.hpp"
#include "limits.hpp"
#include "sums.hpp"

enum Row { BALANCE, RESERVE };

// With output x, reserve r and output p before:
// r ≥ 0, x + r ≤ ceiling, x + r − p ≤ rise, p − x ≤ fall.
enum LinkBound { RESERVE_FLOOR, CEILING, RISE, FALL, LINK_BOUNDS };
struct Link {
    Reals limit[LINK_BOUNDS];
    Reals residual[LINK_BOUNDS];
    Bound bounds[LINK_BOUNDS];
    Flags present;
    // The reserve's step is give · (pull + its price's step) − own · dx + before · dp.
    Reals give;
    Reals pull;
    Reals own;
    Reals before;
    Reals ground;  // the stiffness of its cell and the later ones, apart from this link's spring
};

struct Cell {
    Segment* segments;
    Link* link;  // to the cell before, if some lane has one
    int segment_count;
    int t;
    int first_term;  // in the sparse rows. Many of those touch only a few cells
    int term_count;
    int band_terms;  // the first of them; the others are in the border
    Reals output;    // above the floor
    Reals reserve;
    Reals price;      // of output, net of the links' duals
    Reals stiffness;  // 1 / Σ give
    Reals drift;      // Σ give · pull
    // The factored chain: dx = give · force + carry · dp.
    Reals give;
    Reals carry;
    Reals force;
    Reals step;
    Reals reserve_step;
};

struct Group {
    Cell* begin;
    Cell* end;
    Reals* on_output;   // [J]
    Reals* on_reserve;  // [J]
    Flags is_penalty;
    bool has_links;
    int members[WIDTH];  // -1 for none
};

class Programme {
protected:
    const Arguments& x;
    const int64_t s;  // the scenario
    const int64_t b;  // its commitment
    const int T = x.T;
    const int J = x.band;  // a period's rows in the band: the x.J dense ones, and then sparse ones
    const int P = x.P;     // with those of the border
    const int members = x.N + x.M;
    const int most_groups = (members + WIDTH - 1) / WIDTH;
    Range* const ranges;  // [N+M][T]
    Group* const groups;
    double* const need;        // [T][P] beyond the units' floors
    const Sums given;          // [T][P] to each row
    Reals* const term_factor;  // [groups][T][sparse rows]
    int* const term_row;
    int group_count = 0;
    double fixed_cost = 0;

private:
    struct Ranked {
        int64_t key;
        int member;
    };
    Ranked* const ranked;         // [N+M]
    Cell* const cell_room;        // [groups][T]
    Segment* const segment_room;  // [groups][T][G]
    Link* const link_room;        // [groups][T]
    Reals* const coefficient_room;
    Cell* next_cell;
    Segment* next_segment;
    Link* next_link;
    int next_term;

    static INLINE int64_t most_segments(const Arguments& x) { return greater<int64_t>(x.G, 1) + 1; }

    // A member's coefficient in one of a period's rows.
    INLINE double coefficient(int member, int t, int place) const {
        const int slack = member - x.N - x.injections;
        if (slack < 0) return x.output(x.form(s, t, place), member < x.N ? member : member + x.K);
        const int own = x.slack_place(slack);
        if (slack < P) return x.owner(s, t, place) == own;  // a shortfall
        if (place == own) return -1;
        return x.allows_surplus && own == BALANCE && place == RESERVE;  // surplus counts as reserve
    }

    // `floors` are the MW of the cell's lanes at their floors.
    FUNCTION void add_terms(const Group& group, Cell& cell, Reals floors) {
        for (int j = 0; j < x.J; ++j) given[cell.t * P + j] += group.on_output[j] * floors;
        cell.band_terms = 0;
        for (int place = x.J; place < P; ++place) {
            if (!x.form(s, cell.t, place)) continue;
            Reals factor{};
            for (int lane = 0; lane < WIDTH; ++lane)
                if (const int member = group.members[lane];
                    member >= 0 && ranges[member * T + cell.t].on)
                    factor[lane] = coefficient(member, cell.t, place);
            given[cell.t * P + place] += factor * floors;
            // What cannot move counts only at its floor.
            if (!any(magnitude(factor) > 0) || !cell.segment_count) continue;
            term_factor[next_term] = factor;
            term_row[next_term++] = place;
            cell.band_terms += place < J;
        }
        cell.term_count = next_term - cell.first_term;
    }

    // Members with the same key fill the lanes without waste.
    FUNCTION int64_t key_of(int member) const {
        const Range* own = ranges + member * T;
        int links = 0;
        int first = T;
        int count = 0;
        for (int t = T - 1; t >= 0; --t) {
            links += own[t].linked;
            count += own[t].on;
            if (own[t].on) first = t;
        }
        if (count == 0) return -1;
        const int64_t kind = member >= x.N ? 0 : 1 + (links > 0) + (4 * links > count);
        const int64_t segments = member >= x.N ? 0 : x.segment_count(member);
        const int64_t length = 8 * count / T;
        return ((kind * 16 + length) * 1024 + segments) << 40 | int64_t(first) << 20 | count;
    }

    FUNCTION void find_own_ranges(int member) const {
        if (member < x.N) return find_ranges(x, s, b, member, ranges + member * T);
        for (int t = 0; t < T; ++t) {
            const double room = x.other_room(s, t, member - x.N);
            ranges[member * T + t] = {0, room, room, 0, 0, room > NO_ROOM, false, false};
        }
    }

    // Put the members that are ever on in order, and return their number.
    FUNCTION int rank_members() {
        int own_count = 0;
        crew::each(members, [&](int member) {
            find_own_ranges(member);
            ranked[member] = {key_of(member), member};
            own_count += ranked[member].key >= 0;
        });
        const int count = crew::sum(own_count);
        crew::once([&] {
            for (int member = 0, kept = 0; member < members; ++member)
                if (ranked[member].key >= 0) ranked[kept++] = ranked[member];
        });
        for (int gap = count / 3 + 1;; gap = gap / 3 + 1) {  // Shell's sort
            crew::each(gap, [&](int chain) {
                for (int k = chain + gap; k < count; k += gap) {
                    const Ranked moved = ranked[k];
                    int place = k;
                    for (; place >= gap && ranked[place - gap].key > moved.key; place -= gap)
                        ranked[place] = ranked[place - gap];
                    ranked[place] = moved;
                }
            });
            if (gap == 1) return count;
        }
    }

    INLINE void add_segment(Cell& cell, int lane, int& used, double width, double cost,
                            double curvature) {
        if (width <= NO_ROOM) return;
        if (used == cell.segment_count) {
            Segment& fresh = cell.segments[cell.segment_count++];
            fresh.cost = fresh.curvature = fresh.upper.slack = Reals{};
        }
        Segment& segment = cell.segments[used++];
        segment.cost[lane] = cost;
        segment.curvature[lane] = curvature;
        segment.upper.slack[lane] = width;
    }

    // From one lift to another. Beyond the unit's export limit [2], a line's overflow adds to the
    // cost.
    INLINE void add_stretch(Cell& cell, int lane, int& used, const double* line, double p_min,
                            double from, double to, double cost, double curvature) {
        const double middle = line[1] > 0 ? lesser(greater(line[0] - p_min, from), to) : to;
        add_segment(cell, lane, used, middle - from, cost, curvature);
        add_segment(cell, lane, used, to - middle, cost + curvature * (middle - from) + line[1],
                    curvature);
    }

    // What the unit gives and costs at its floor is constant; the rest of its range is segments.
    INLINE void add_unit(Cell& cell, int lane, int unit, const Range& range) {
        const UnitData& data = data_of(x, s, unit, cell.t);
        const int segments = x.segment_count(unit);
        int used = 0;
        const double* line = x.export_limits.at(s, unit, cell.t);
        fixed_cost += data.base_cost + line[1] * greater(data.p_min + range.floor - line[0], 0.0);
        if (segments == 0) {
            fixed_cost += range.floor * (data.first_slope + data.quadratic * range.floor);
            const double slope = data.first_slope + 2 * data.quadratic * range.floor;
            add_stretch(cell, lane, used, line, data.p_min, range.floor, range.top, slope,
                        2 * data.quadratic);
        }
        const double* slope = x.segment_slope.at(s, unit, cell.t);
        for (int g = 0; g < segments; ++g) {
            const double begin = greater(x.segment_start(unit, g) - data.p_min, 0.0);
            const double end = x.segment_start(unit, g) + x.segment_width(unit, g) - data.p_min;
            fixed_cost += slope[g] * greater(lesser(end, range.floor) - begin, 0.0);
            add_stretch(cell, lane, used, line, data.p_min, greater(begin, range.floor),
                        lesser(end, range.top), slope[g], 0);
        }
    }

    // A limit that cannot bind is brought near, and all are eased by a hair to leave an interior.
    INLINE void add_link(Cell& cell, int lane, const Range& before, const Range& now) {
        if (!cell.link) {
            cell.link = next_link++;
            cell.link->present = Flags{};
            fill(cell.link->limit, LINK_BOUNDS, Reals{});
        }
        const double ceiling = now.ceiling - now.floor;
        const double room_before = before.top - before.floor;
        const double shift = now.floor - before.floor;
        Reals* limit = cell.link->limit;
        cell.link->present[lane] = -1;
        limit[CEILING][lane] = ceiling + 10 * NO_ROOM;
        limit[RISE][lane] = lesser(now.rise - shift, 2 * ceiling + room_before) + 10 * NO_ROOM;
        limit[FALL][lane] = lesser(now.fall + shift, ceiling + 2 * room_before) + 10 * NO_ROOM;
    }

    FUNCTION void fill_group(Group& group) {
        const Link* first_link = next_link;
        group.begin = next_cell;
        for (int t = 0; t < T; ++t) {
            Cell& cell = *next_cell;
            cell.segments = next_segment;
            cell.link = nullptr;
            cell.segment_count = 0;
            cell.t = t;
            cell.first_term = next_term;
            Reals floors{};
            cell.reserve = Reals{};  // for now, the room up to the ceiling
            bool is_used = false;
            for (int lane = 0; lane < WIDTH; ++lane) {
                const int member = group.members[lane];
                if (member < 0 || !ranges[member * T + t].on) continue;
                const Range* range = &ranges[member * T + t];
                is_used = true;
                cell.reserve[lane] = range->ceiling - range->floor;
                int used = 0;
                if (member < x.N) {
                    add_unit(cell, lane, member, *range);
                    floors[lane] = data_of(x, s, member, t).p_min + range->floor;
                } else {
                    add_segment(cell, lane, used, range->top, x.other_price(s, t, member - x.N), 0);
                }
                if (range->linked) add_link(cell, lane, range[-1], *range);
            }
            if (is_used) add_terms(group, cell, floors);
            next_segment += cell.segment_count;
            next_cell += is_used;
        }
        group.end = next_cell;
        group.has_links = next_link > first_link;
    }

    // A thread on its own packs its groups closely, for the cache's sake.
    FUNCTION void make_room(int g) {
        if (crew::ALONE && g > 0) return;
        next_cell = cell_room + int64_t(g) * T;
        next_segment = segment_room + int64_t(g) * T * most_segments(x);
        next_term = g * T * (P - x.J);
        next_link = link_room + int64_t(g) * T;
    }

    FUNCTION void make_group(int g, int count) {
        Group& group = groups[g];
        group.on_output = coefficient_room + 2 * g * x.J;
        group.on_reserve = group.on_output + x.J;
        for (int lane = 0; lane < WIDTH; ++lane) {
            const int member = g * WIDTH + lane < count ? ranked[g * WIDTH + lane].member : -1;
            group.members[lane] = member;
            group.is_penalty[lane] = -(member >= x.N && x.is_penalty(member - x.N));
            for (int j = 0; j < x.J; ++j) {
                group.on_output[j][lane] = member < 0 ? 0 : coefficient(member, 0, j);
                group.on_reserve[j][lane] = member < 0 || member >= x.N ? 0 : x.reserve(j, member);
            }
        }
        make_room(g);
        fill_group(group);
    }

protected:
    FUNCTION Programme(const Arguments& x, Task task, Arena& arena)
        : x(x), s(task.job / x.B), b(task.job % x.B), ranges(arena.take<Range>(members * T)),
          groups(arena.take<Group>(most_groups)), need(arena.take<double>(T * P)),
          given(T * P, arena), term_factor(arena.take<Reals>(int64_t(most_groups) * T * (P - x.J))),
          term_row(arena.take<int>(int64_t(most_groups) * T * (P - x.J))),
          ranked(arena.take<Ranked>(members)),
          cell_room(arena.take<Cell>(int64_t(most_groups) * T)),
          segment_room(arena.take<Segment>(int64_t(most_groups) * T * most_segments(x))),
          link_room(arena.take<Link>(int64_t(most_groups) * T)),
          coefficient_room(arena.take<Reals>(most_groups * 2 * x.J)) {}

    FUNCTION void lay_out() {
        const int count = rank_members();
        group_count = groups_of(WIDTH, count);
        fixed_cost = 0;
        given.clear();
        for (const int g : crew::share(group_count)) make_group(g, count);
        crew::each(T * P, [&](int row) { need[row] = x.need.at(s, b)[row] - given.total(row); });
        fixed_cost = crew::sum(fixed_cost);
    }
};

/* Trees of simplices, each halved at its longest edge. CORNERS is 2, 3 or 4.
 *
 * A cell stands for a range of integers, and its two children for the halves of that. Its key is
 * the middle of the range, so the key's lowest set bit is half the range's width.
 *
 * Neighbours must agree on which edge is the longest. So lengths follow from those of the parent's
 * edges alone, by the same operations in every cell, and ties go by the edges' names. */

#define EDGES (CORNERS * (CORNERS - 1) / 2)
#define HALF(c) ((c)->key & -(c)->key)
#define SIDES(vertex) ((1 << CORNERS) - 1 - (1 << (vertex))) /* all but the facet across */

typedef unsigned long Name;

typedef struct {
    Name vertex[CORNERS];
    double square[EDGES]; /* of each edge's length */
    long key;
    unsigned char sides[4]; /* for each vertex, a bit for each facet of an ancestor that holds it */
    int fresh;
} Cell;

static const int FIRST[6] = {0, 0, 1, 0, 1, 2}, SECOND[6] = {1, 2, 2, 3, 3, 3};
static const int EDGE[4][4] = {{0, 0, 1, 3}, {0, 0, 2, 4}, {1, 2, 0, 5}, {3, 4, 5, 0}};

/* The name of an edge, and of the vertex at its middle. It has 63 bits, and is not 0. */
static inline Name between(Name a, Name b) {
    Name x = a + b + 0x9E3779B97F4A7C15;
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
    x = (x ^ x >> 27) * 0x94D049BB133111EB;
    return (x ^ x >> 31) >> 2 | 1UL << 62;
}

static inline Name edge_name(const Cell *c, int e) {
    return between(c->vertex[FIRST[e]], c->vertex[SECOND[e]]);
}

static inline int longest(const Cell *c) {
    int best = 0;
    for (int e = 1; e < EDGES; e++)
        if (c->square[e] > c->square[best] ||
            (c->square[e] == c->square[best] && edge_name(c, e) > edge_name(c, best)))
            best = e;
    return best;
}

/* In each child the middle of the edge e replaces one of its ends, which keeps the orientation. */
static inline void halve(const Cell *c, int e, Cell *child) {
    int i = FIRST[e], j = SECOND[e];
    for (int side = 0; side < 2; side++) {
        Cell *new = child + side;
        int gone = side ? i : j;
        *new = *c;
        new->key += side ? HALF(c) / 2 : -HALF(c) / 2;
        new->vertex[gone] = edge_name(c, e);
        new->sides[gone] = c->sides[i] & c->sides[j];
        new->square[e] = c->square[e] / 4;
        for (int k = 0; k < CORNERS; k++)
            if (k != i && k != j)
                new->square[EDGE[gone][k]] =
                    (c->square[EDGE[i][k]] + c->square[EDGE[j][k]]) / 2 - c->square[e] / 4;
    }
}

/* Returns the first of the sorted keys from a to b that is above `key`. */
static inline long above(const long *keys, long a, long b, long key) {
    while (a < b) {
        long middle = (a + b) / 2;
        if (keys[middle] > key) b = middle;
        else a = middle + 1;
    }
    return a;
}

/* ---- Walking down to the leaves ---- */

typedef struct {
    const long *keys;
    long width;     /* numbers for each vertex, at most 4 */
    Cell *cells;    /* the results, each of which may be null */
    double *values;
    Name *names;
} Walk;

static void walk(const Walk *w, const Cell *c, const double *values, const Name *names, long a,
                 long b) {
    long width = w->width, size = CORNERS * width;
    if (w->keys[a] == c->key) {
        if (w->cells) w->cells[a] = *c;
        for (long k = 0; k < size; k++) w->values[a * size + k] = values[k];
        for (int k = 0; w->names && k < CORNERS; k++) w->names[a * CORNERS + k] = names[k];
        return;
    }
    Cell child[2];
    int e = longest(c), i = FIRST[e], j = SECOND[e];
    long ends[3] = {a, above(w->keys, a, b, c->key), b};
    halve(c, e, child);
    for (int side = 0; side < 2; side++) {
        if (ends[side] == ends[side + 1]) continue;
        double its_values[CORNERS * 4];
        Name its_names[CORNERS];
        int gone = side ? i : j;
        for (long k = 0; k < size; k++) its_values[k] = values[k];
        for (long k = 0; k < width; k++)
            its_values[gone * width + k] = (values[i * width + k] + values[j * width + k]) / 2;
        if (w->names) {
            for (int k = 0; k < CORNERS; k++) its_names[k] = names[k];
            its_names[gone] = between(names[i], names[j]);
        }
        walk(w, child + side, its_values, its_names, ends[side], ends[side + 1]);
    }
}

/* Takes the roots down to the leaves of these sorted keys. With them go `width` values at each
 * vertex, which are linear in a root, and a second name for each. A root's values are `stride`
 * after those of the one before. */
double leaves(const Cell *roots, long bits, const double *values, long width, long stride,
              const Name *names, long count, const long *keys, Cell *cells, double *found,
              Name *named) {
    Walk w = {keys, width, cells, found, named};
    for (long a = 0, b; a < count; a = b) {
        long root = keys[a] >> bits;
        b = above(keys, a, count, (root + 1) << bits);
        walk(&w, roots + root, values + root * stride, names + root * CORNERS, a, b);
    }
    return 0;
}

/* Numbers names from 0 as they first appear, and lists where that is. Returns how many there are.
 * `table` holds zeros, and its size is a power of two that exceeds that number. */
double number(long count, const Name *names, long size, int *table, int *numbers, long *first) {
    long found = 0;
    for (long i = 0; i < count; i++) {
        long slot = names[i] & (size - 1);
        while (table[slot] && names[first[table[slot] - 1]] != names[i]) slot = (slot + 1) & (size - 1);
        if (!table[slot]) first[found] = i, table[slot] = ++found;
        numbers[i] = table[slot] - 1;
    }
    return found;
}

/* ---- Growing new trees ---- */

enum { GROWING, FULL, TOO_DEEP };

typedef struct {
    long state, count, split, told, pass;
    long low, high;       /* this rank's range. A cell that reaches beyond it is on two ranks. */
    long room;            /* of cells, and of edges. It is a power of two. */
    Cell *cells;
    Name *table;          /* the edges that have been split, in twice that room */
    Name *news;           /* the ends of those that another rank may have */
    unsigned char *stamp; /* by a vertex's name, the last pass that split an edge there */
} Growth;

static inline Name *slot_of(const Growth *g, Name name) {
    long mask = 2 * g->room - 1, slot = name & mask;
    while (g->table[slot] && g->table[slot] != name) slot = (slot + 1) & mask;
    return g->table + slot;
}

static inline unsigned char *stamp_of(const Growth *g, Name vertex) {
    return g->stamp + (vertex & (2 * g->room - 1));
}

static inline void note(Growth *g, Name a, Name b) {
    Name name = between(a, b), *slot = slot_of(g, name);
    if (*slot) return;
    if (g->split == g->room) g->state = FULL;
    else *slot = name, g->split++, *stamp_of(g, a) = *stamp_of(g, b) = g->pass;
}

static inline int reaches(const Growth *g, const Cell *c) {
    return c->key + HALF(c) > g->low && c->key - HALF(c) < g->high;
}

/* Halves a cell at its longest edge, and notes that edge for its neighbours. */
static inline void split(Growth *g, const Cell *c, int e, Cell *child) {
    int shared = c->key - HALF(c) < g->low || c->key + HALF(c) > g->high;
    Name a = c->vertex[FIRST[e]], b = c->vertex[SECOND[e]];
    if (HALF(c) == 1) g->state = TOO_DEEP;
    note(g, a, b);
    if (shared || c->sides[FIRST[e]] & c->sides[SECOND[e]]) {
        if (g->told + 2 > 2 * g->room) g->state = FULL;
        else g->news[g->told++] = a, g->news[g->told++] = b;
    }
    halve(c, e, child);
    for (int k = 0; shared && k < CORNERS; k++) child[0].sides[k] = child[1].sides[k] = SIDES(k);
}

static inline void keep(Growth *g, const Cell *c) {
    if (g->count == g->room) g->state = FULL;
    else g->cells[g->count] = *c, g->cells[g->count++].fresh = 1;
}

static inline double smallest(const double *sizes, long count, double least) {
    double size = sizes[0];
    for (long k = 1; k < count; k++) size = sizes[k] < size ? sizes[k] : size;
    return size > least ? size : least;
}

/* Refines a cell within an old leaf, for sizes that are linear in it. */
static void refine(Growth *g, const Cell *c, const double *sizes, double least, double stretch) {
    int e = longest(c);
    double size = smallest(sizes, CORNERS, least) / stretch, its[CORNERS];
    if (g->state || c->square[e] <= size * size) return keep(g, c);
    Cell child[2];
    split(g, c, e, child);
    for (int side = 0; side < 2; side++) {
        for (int k = 0; k < CORNERS; k++) its[k] = sizes[k];
        its[side ? FIRST[e] : SECOND[e]] = (sizes[FIRST[e]] + sizes[SECOND[e]]) / 2;
        refine(g, child + side, its, least, stretch);
    }
}

/* Goes down to the old leaves from a to b, as far as the sizes in them ask. */
static void descend(Growth *g, const Cell *c, const long *keys, const double *sizes, long a, long b,
                    double least, double stretch) {
    if (a == b) return;
    if (keys[a] == c->key) return refine(g, c, sizes + a * CORNERS, least, stretch);
    int e = longest(c), wanted = 0;
    for (long i = a; i < b && !wanted; i++) {
        double size = smallest(sizes + i * CORNERS, CORNERS, least) / stretch;
        wanted = c->square[e] > size * size;
    }
    if (!wanted) return keep(g, c);
    Cell child[2];
    long middle = above(keys, a, b, c->key);
    split(g, c, e, child);
    descend(g, child, keys, sizes, a, middle, least, stretch);
    descend(g, child + 1, keys, sizes, middle, b, least, stretch);
}

/* Grows trees whose edges are no longer than the `sizes` at the corners of the old leaves, or than
 * `least`. A root's true lengths are up to `stretch` times its chords. Only a root that is
 * `exposed` can touch another rank's cells. */
double plant(Growth *g, const Cell *roots, long bits, const double *stretch,
             const unsigned char *exposed, long count, const long *keys, const double *sizes,
             double least) {
    for (long a = 0, b; a < count; a = b) {
        long root = keys[a] >> bits;
        Cell c = roots[root];
        for (int k = 0; k < CORNERS; k++) c.sides[k] = exposed[root] ? SIDES(k) : 0;
        b = above(keys, a, count, (root + 1) << bits);
        descend(g, &c, keys, sizes, a, b, least, stretch[root]);
    }
    return 0;
}

static inline int hangs(const Growth *g, const Cell *c) {
    int recent = 0;
    for (int k = 0; k < CORNERS; k++) recent += (unsigned char)(g->pass - *stamp_of(g, c->vertex[k])) < 2;
    for (int e = 0; (c->fresh || recent > 1) && e < EDGES; e++)
        if (*slot_of(g, edge_name(c, e))) return 1;
    return 0;
}

/* Halves every cell that has a split edge, be that split here or among the `count` edges whose ends
 * are `heard`, until none has. */
double conform(Growth *g, long count, const Name *heard) {
    for (long i = 0; i < count; i++) note(g, heard[2 * i], heard[2 * i + 1]);
    for (long before = -1; before != g->split && !g->state;) {
        before = g->split, g->pass++;
        for (Cell *c = g->cells; c < g->cells + g->count; c++->fresh = 0)
            while (!g->state && hangs(g, c)) {
                Cell child[2];
                split(g, c, longest(c), child);
                if (reaches(g, child) && reaches(g, child + 1)) keep(g, child + 1);
                *c = child[!reaches(g, child)], c->fresh = 1;
            }
    }
    return 0;
}

/* ---- Judging the leaves, each of which has `width` nodes with its vertices first ---- */

/* Raises `worst` to how far the values are from those that `linear` makes of the vertices' values. */
double depart(long count, long width, const int *nodes, const double *linear, const double *values,
              double scale, double *worst) {
    for (long c = 0; c < count; c++, nodes += width) {
        double low = values[nodes[0]], high = low;
        for (int k = 1; k < CORNERS; k++) {
            double value = values[nodes[k]];
            low = value < low ? value : low;
            high = value > high ? value : high;
        }
        /* A front through the middle of a cell leaves its nodes on a line. Its rise shows it. */
        double rise = scale * (high - low), most = 0.5 * (rise * rise) * (rise * rise);
        for (long i = CORNERS; i < width; i++) {
            double miss = values[nodes[i]];
            for (int k = 0; k < CORNERS; k++) miss -= linear[(i - CORNERS) * CORNERS + k] * values[nodes[k]];
            miss = scale * fabs(miss);
            most = miss > most ? miss : most;
        }
        worst[c] = most > worst[c] ? most : worst[c];
    }
    return 0;
}

/* Lowers the sizes at the vertices until none exceeds a neighbour's by more than `slope` times the
 * edge between them. */
double spread(long count, long width, const int *nodes, const double *lengths, double slope,
              double *sizes) {
    for (int fell = 1, sweeps = 0; fell; sweeps++) {
        fell = 0;
        for (long n = 0; n < count; n++) {
            long c = sweeps % 2 ? count - 1 - n : n;
            for (int e = 0; e < EDGES; e++) {
                double *a = sizes + nodes[c * width + FIRST[e]], *b = sizes + nodes[c * width + SECOND[e]];
                double rise = slope * lengths[c * EDGES + e];
                if (*a > *b + rise) *a = *b + rise, fell = 1;
                else if (*b > *a + rise) *b = *a + rise, fell = 1;
            }
        }
    }
    return 0;
}

/* Which triangle covers which pixel, and in what colour. A point is a column, a row and a depth. */

static inline double least(double a, double b, double c) {
    return a < b ? (a < c ? a : c) : b < c ? b : c;
}

static inline double within(double x, double top) { return x > 0 ? (x < top ? x : top) : 0; }

/* Runs the statement after it for each pixel within the triangle p, q, r, with the barycentric
 * coordinates a and b of q and r. It goes on to the next triangle if this one has no area. */
#define EACH_PIXEL(p, q, r)                                                                     \
    const double ax = q[0] - p[0], ay = q[1] - p[1], bx = r[0] - p[0], by = r[1] - p[1];        \
    const double area = ax * by - ay * bx, inverse = 1 / area;                                  \
    if (!(fabs(area) > 1e-12)) continue;                                                        \
    const long left = ceil(within(least(p[0], q[0], r[0]) - 1e-9, columns));                    \
    const long low = ceil(within(least(p[1], q[1], r[1]) - 1e-9, rows));                        \
    const long right = within(1e-9 - least(-p[0], -q[0], -r[0]), columns - 1);                  \
    const long high = within(1e-9 - least(-p[1], -q[1], -r[1]), rows - 1);                      \
    double a, b;                                                                                \
    for (long row = low; row <= high; row++)                                                    \
        for (long column = left; column <= right; column++)                                     \
            if (a = ((column - p[0]) * by - (row - p[1]) * bx) * inverse,                       \
                b = ((row - p[1]) * ax - (column - p[0]) * ay) * inverse,                       \
                (a >= -1e-7) & (b >= -1e-7) & (a + b <= 1 + 1e-7))

/* Returns how many fragments `count` triangles have. The first `room` are written, each as its
 * pixel, triangle, three weights and depth. */
double rasterize(const double *points, long count, const long *triangles, long rows, long columns,
                 long room, long *pixel, long *triangle, double *weights, double *depth) {
    long found = 0;
    for (long t = 0; t < count; t++, triangles += 3) {
        const double *p = points + 3 * triangles[0], *q = points + 3 * triangles[1];
        const double *r = points + 3 * triangles[2];
        EACH_PIXEL(p, q, r) {
            if (found++ >= room) continue;
            *pixel++ = row * columns + column, *triangle++ = t;
            *weights++ = 1 - a - b, *weights++ = a, *weights++ = b;
            *depth++ = (1 - a - b) * p[2] + a * q[2] + b * r[2];
        }
    }
    return found;
}

static inline long dimmed(const unsigned char *rgba, double brightness) {
    return (long)(rgba[0] * brightness) | (long)(rgba[1] * brightness) << 8 |
           (long)(rgba[2] * brightness) << 16 | (long)rgba[3] << 24;
}

/* Keeps a shade, at a depth from -1 to 7, if it is the nearest so far. */
static inline void put(long *pixel, double depth, long shade) {
    shade |= (long)((depth + 1) * (1 << 28)) << 32;
    *pixel = shade < *pixel ? shade : *pixel;
}

/* Draws fragments, as `Canvas.add` describes. */
double shade(long count, const long *pixel, const double *depth, const int *corners,
             const double *weights, const double *brightness, long solid, const double *values,
             long is_rgb, const unsigned char *table, long levels, long *canvas) {
    const long width = is_rgb ? 3 : 1;
    for (long f = 0; f < count; f++, corners += 3, weights += 3) {
        double v[3] = {0, 0, 0};
        for (long c = 0; c < width; c++)
            for (int k = 0; k < 3; k++) v[c] += weights[k] * values[width * corners[k] + c];
        unsigned char own[4] = {0, 0, 0, 255};
        for (int c = 0; is_rgb && c < 3; c++) own[c] = within(255 * v[c] + 0.5, 255);
        const long level = within((v[0] + 1) / 2 * levels, levels - 1);
        const int clear = solid && 2 * level < levels;
        const double light = clear ? 0.75 + brightness[f] / 4 : brightness[f];
        put(canvas + pixel[f], clear ? 4 - depth[f] : depth[f],
            dimmed(is_rgb ? own : table + 4 * level, light));
    }
    return 0;
}

/* For each set of a tetrahedron's corners that are positive, the edges that the surface cuts, in
 * order around it. A set and its complement share a row. */
static const signed char CUTS[8][8] = {
    {-1}, {0, 1, 0, 2, 0, 3, -1}, {1, 0, 1, 2, 1, 3, -1}, {0, 2, 0, 3, 1, 3, 1, 2},
    {2, 0, 2, 1, 2, 3, -1}, {0, 1, 0, 3, 2, 3, 2, 1}, {1, 0, 1, 3, 2, 3, 2, 0},
    {3, 0, 3, 1, 3, 2, -1}};

/* Tells whether the box around some points holds a pixel at which nothing nearer is drawn. */
static int may_show(const double *points, const int *corners, long count, long rows, long columns,
                    const long *canvas) {
    double low[3] = {INFINITY, INFINITY, INFINITY}, high[3] = {-INFINITY, -INFINITY, -INFINITY};
    for (long k = 0; k < count; k++)
        for (int axis = 0; axis < 3; axis++) {
            const double x = points[3 * corners[k] + axis];
            low[axis] = x < low[axis] ? x : low[axis], high[axis] = x > high[axis] ? x : high[axis];
        }
    const long nearest = (long)((low[2] + 1) * (1 << 28)) << 32;
    const long left = ceil(within(low[0], columns)), right = within(high[0], columns - 1);
    const long bottom = ceil(within(low[1], rows)), top = within(high[1], rows - 1);
    for (long row = bottom; row <= top; row++)
        for (long column = left; column <= right; column++)
            if (canvas[row * columns + column] >= nearest) return 1;
    return 0;
}

/* Draws the surface on which `values` are 0, by marching tetrahedra. Each cell has `width` corners,
 * and is split into `parts` tetrahedra. */
double contour(const double *points, long count, long width, const int *all, long parts,
               const int *tetrahedra, const double *values, const unsigned char *rgba,
               const double *lighting, long rows, long columns, long *canvas) {
    const double *unit = lighting + 3;
    /* Near cells go first, as far as their order allows, so that they hide the others. */
    const int backwards = count && points[3 * all[count * width - 1] + 2] < points[3 * *all + 2];
    for (long cell = 0; cell < count; cell++) {
        const int *cells = all + width * (backwards ? count - 1 - cell : cell);
        int positive = 0;
        for (long k = 0; k < width; k++) positive |= (values[cells[k]] > 0) << k;
        if (!positive || positive == (1 << width) - 1) continue;
        if (!may_show(points, cells, width, rows, columns, canvas)) continue;
        for (const int *corner = tetrahedra; corner < tetrahedra + 4 * parts; corner += 4) {
            int set = 0, n = 0;
            for (int k = 0; k < 4; k++) set |= (positive >> corner[k] & 1) << k;
            const signed char *edge = CUTS[set < 8 ? set : 15 - set];
            double cut[4][3];
            for (; n < 4 && *edge >= 0; n++, edge += 2) {
                const long i = cells[corner[edge[0]]], j = cells[corner[edge[1]]];
                const double share = values[i] / (values[i] - values[j]);
                for (int k = 0; k < 3; k++)
                    cut[n][k] = points[3 * i + k] + share * (points[3 * j + k] - points[3 * i + k]);
            }
            for (int last = 2; last < n; last++) {
                const double *p = cut[0], *q = cut[last - 1], *r = cut[last];
                const double az = q[2] - p[2], bz = r[2] - p[2];
                long lit = 0; /* found only for a triangle that shows */
                EACH_PIXEL(p, q, r) {
                    const double depth = p[2] + a * az + b * bz;
                    long *pixel = canvas + row * columns + column;
                    if ((long)((depth + 1) * (1 << 28)) > *pixel >> 32) continue;
                    if (!lit) {
                        const double x = (ay * bz - az * by) / unit[0];
                        const double y = (az * bx - ax * bz) / unit[1], z = area / unit[2];
                        const double facing = x * lighting[0] + y * lighting[1] + z * lighting[2];
                        const double cosine = fabs(facing) / sqrt(x * x + y * y + z * z);
                        lit = dimmed(rgba, within(0.5 + cosine / 2, 1));
                    }
                    put(pixel, depth, lit);
                }
            }
        }
    }
    return 0;
}

/* Flags the faces that may belong to one cell only. A face's hash, the sum of its points' `marks`,
 * goes to its lowest point's entry of `hashes`, where the two of an inner face cancel. */
double unpaired(long count, long width, const int *cells, long faces, long corners,
                const int *sides, const long *marks, long *hashes, char *flags) {
    for (int pass = 0; pass < 2; pass++)
        for (long cell = 0; cell < count; cell++)
            for (long face = 0; face < faces; face++) {
                long hash = 0, lowest = 1L << 40;
                for (long k = 0; k < corners; k++) {
                    const long point = cells[width * cell + sides[corners * face + k]];
                    hash += marks[point], lowest = point < lowest ? point : lowest;
                }
                if (pass) *flags++ = hashes[lowest] != 0;
                else hashes[lowest] ^= hash;
            }
    return 0;
}

/* Passes over nodal arrays that NumPy would make in several goes. Compiled after sums.c. */

/* out = a x + b y. `out` may be x or y. */
double combine(long n, double *out, double a, const double *x, double b, const double *y) {
    EACH out[i] = a * x[i] + b * y[i];
    return 0;
}

double between(long n, const double *x, const double *y, double f, double *restrict out) {
    EACH out[i] = BLEND(x, y, f, i);
    return 0;
}

double product(long n, const double *x, const double *y) {
    SUM(total, x[i] * y[i]);
    return total;
}

/* x and y hold the rows phi, mu, K phi and K mu. Returns u K u for the blend u of their row 0 or 1,
 * and writes u to `out` unless that is null. */
double blend(long n, const double *x, const double *y, double f, long row, double *restrict out) {
    x += row * n, y += row * n;
    if (out) {
        SUM(total, (out[i] = BLEND(x, y, f, i)) * BLEND(x, y, f, 2 * n + i));
        return total;
    }
    SUM(total, BLEND(x, y, f, i) * BLEND(x, y, f, 2 * n + i));
    return total;
}

/* The sum of w (x - y)^2. */
double distance(long n, const double *w, const double *x, const double *y) {
    SUM(total, w[i] * (x[i] - y[i]) * (x[i] - y[i]));
    return total;
}

/* Returns the sum of w (x - y). `ends` takes the greatest of -x, of x, of y - x and of x - y. */
double extents(long n, const double *w, const double *x, const double *y, double *ends) {
    double low = INFINITY, high = -INFINITY, least = INFINITY, most = -INFINITY, sum = 0;
#pragma omp simd reduction(min : low, least) reduction(max : high, most) reduction(+ : sum)
    for (long i = 0; i < n; i++) {
        const double off = x[i] - y[i];
        low = x[i] < low ? x[i] : low, high = x[i] > high ? x[i] : high;
        least = off < least ? off : least, most = off > most ? off : most;
        sum += w[i] * off;
    }
    ends[0] = -low, ends[1] = high, ends[2] = -least, ends[3] = most;
    return sum;
}

/* Returns the sum of w x. `ends` takes the greatest of -x, and of x. */
double survey(long n, const double *w, const double *x, double *ends) {
    double low = INFINITY, high = -INFINITY;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (long i = 0; i < n; i++) low = x[i] < low ? x[i] : low, high = x[i] > high ? x[i] : high;
    ends[0] = -low, ends[1] = high;
    return product(n, w, x);
}

/* y[place] += x, where places may repeat. */
double accumulate(long n, const int *place, const double *x, double *y) {
    for (long i = 0; i < n; i++) y[place[i]] += x[i];
    return 0;
}

static int root(int *parent, int i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Labels each of n nodes with the least node that chains of `groups` (rows of `width`) reach. */
double components(long n, int *label, long count, long width, const int *groups) {
    for (long i = 0; i < n; i++) label[i] = i;
    for (const int *group = groups; group < groups + count * width; group += width)
        for (long k = 1; k < width; k++) {
            int a = root(label, group[0]), b = root(label, group[k]);
            label[a > b ? a : b] = a > b ? b : a;
        }
    for (long i = 0; i < n; i++) label[i] = label[label[i]];
    return 0;
}

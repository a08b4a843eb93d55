/* Passes over nodal arrays that NumPy would make in several goes. */

#define EACH for (long i = 0; i < n; i++)

/* out = a x + b y. `out` may be x or y. */
double combine(long n, double *out, double a, const double *x, double b, const double *y) {
#pragma omp simd
    EACH out[i] = a * x[i] + b * y[i];
    return 0;
}

/* out = x + a (y - z), which is x exactly where y equals z. */
double shifted(long n, double *out, const double *x, double a, const double *y, const double *z) {
#pragma omp simd
    EACH out[i] = x[i] + a * (y[i] - z[i]);
    return 0;
}

/* The sum of w (x - y)^2. */
double distance(long n, const double *w, const double *x, const double *y) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH sum += w[i] * (x[i] - y[i]) * (x[i] - y[i]);
    return sum;
}

static int root(int *parent, int i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Labels each of n nodes with the least node that chains of `groups` (rows of `width`) reach. */
double components(long n, int *label, long count, long width, const int *groups) {
    EACH label[i] = i;
    for (const int *group = groups; group < groups + count * width; group += width)
        for (long k = 1; k < width; k++) {
            int a = root(label, group[0]), b = root(label, group[k]);
            label[a > b ? a : b] = a > b ? b : a;
        }
    EACH label[i] = label[label[i]];
    return 0;
}

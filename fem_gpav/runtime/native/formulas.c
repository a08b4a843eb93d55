/* OUT formulas in IN inputs, at points. Compiled after sums.c, and after
 *
 *     formulas(x, i, y, apart, w, p),
 *
 * which sets y[k * apart] to w times formula k, where input j is x[j][i]. */

#define INPUTS const double *x[IN + 1]; for (int j = 0; j < IN; j++) x[j] = given[j]

static inline __attribute__((always_inline)) double first_formula(const double *const *x, long i,
                                                                  double w, const double *p) {
    double y[OUT];
    formulas(x, i, y, 1, w, p);
    return y[0];
}

/* Each formula times w, at n points. */
double at_points(long n, const double *w, const double **given, const double *restrict p,
                 double *restrict out) {
    INPUTS;
    EACH formulas(x, i, out + i, n, w[i], p);
    return 0;
}

/* The sum of the first formula times w. */
double over_points(long n, const double *w, const double **given, const double *restrict p) {
    INPUTS;
    SUM(total, first_formula(x, i, w[i], p));
    return total;
}

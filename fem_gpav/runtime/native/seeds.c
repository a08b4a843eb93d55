/* Finds the cells in which a seed could grow unseen. It is compiled after the function that
 * formulas.c describes, for the potential's gradient. Its first OUT inputs are the fields. */

#define BINS 64 /* to each field's gap */

/* Whether the Hessian at u, in units of the gaps, fails to be positive definite once `margin` is
 * added to its diagonal. */
static int concave(double *u, const double *gap, const double *margin, const double *p) {
    double h[OUT][OUT], base[OUT];
    const double *x[IN];
    for (int j = 0; j < IN; j++) x[j] = u + j;
    formulas(x, 0, base, 1, 1.0, p);
    for (int j = 0; j < OUT; j++) {
        const double kept = u[j];
        u[j] += 1e-7 * gap[j];
        formulas(x, 0, h[j], 1, 1.0, p);
        u[j] = kept;
        for (int k = 0; k < OUT; k++) h[j][k] = (h[j][k] - base[k]) * 1e7 * gap[k];
        h[j][j] += margin[j];
    }
    for (int j = 0; j < OUT; j++) {
        if (h[j][j] <= 0) return 1;
        for (int i = j + 1; i < OUT; i++)
            for (int k = j + 1; k < OUT; k++) h[i][k] -= h[i][j] / h[j][j] * h[j][k];
    }
    return 0;
}

/* Lists in `found` the cells that are flat, and whose first node is `concave`. Returns their number.
 *
 * In a flat cell, field j varies by less than `slope[j]` times the cell's `size`, and its row of
 * `bends` stays within `bend[j]` times each node's `share`. With no `size`, every cell is flat.
 * A state counts as the middle of its bin, so that a bulk phase is judged once. */
double unstable_cells(long count, long width, const int *nodes, const double *size,
                      const double **x, const double **bends, const double *share,
                      const double *gap, const double *slope, const double *bend,
                      const double *margin, const double *p, int *found) {
    double last[IN], u[IN], fineness[OUT];
    long listed = 0, verdict = 1;
    for (int j = 0; j < IN; j++) last[j] = NAN;
    for (int j = 0; j < OUT; j++) fineness[j] = BINS / gap[j];
    for (long c = 0; c < count; c++, nodes += width) {
        int same = 1, flat = 1;
        for (int j = 0; size && j < OUT; j++)
            flat &= fabs(bends[j][*nodes]) <= bend[j] * share[*nodes];
        if (!flat) continue;
        for (int j = 0; j < IN; j++) {
            u[j] = j < OUT ? rint(x[j][*nodes] * fineness[j]) : x[j][*nodes];
            same &= u[j] == last[j];
        }
        if (!same) {
            for (int j = 0; j < IN; j++) last[j] = u[j];
            for (int j = 0; j < OUT; j++) u[j] /= fineness[j];
            verdict = concave(u, gap, margin, p);
        }
        for (int j = 0; verdict && flat && size && j < OUT; j++)
            for (long i = 1; flat && i < width; i++)
                flat = fabs(x[j][nodes[i]] - x[j][*nodes]) < slope[j] * size[c] &&
                       fabs(bends[j][nodes[i]]) <= bend[j] * share[nodes[i]];
        if (verdict && flat) found[listed++] = c;
    }
    return listed;
}

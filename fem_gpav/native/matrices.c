/* Products with the stiffness matrix K, for one vector or for two in a single pass over it.
 *
 * Each row of K sums to zero, so a product is a sum over differences between neighbours. That makes
 * the product with a constant exactly zero, which matters when a long step multiplies it. */

typedef struct {
    const int *start, *column;
    const double *value;
} Block;

typedef struct {
    long n, ghosts;
    Block own, foreign; /* the columns of this rank's nodes, and those of other ranks' */
} Matrix;

typedef double Pair __attribute__((vector_size(16), aligned(8)));

/* Row i of a block times the differences from `here`, in one vector or in two `stride` apart. */
static inline Pair block_row(const Block *block, long i, int parts, const double *x, long stride,
                             Pair here) {
    Pair sum = {0, 0};
    for (int k = block->start[i]; k < block->start[i + 1]; k++) {
        const double *there = x + block->column[k];
        sum += block->value[k] * ((Pair){there[0], parts == 2 ? there[stride] : 0} - here);
    }
    return sum;
}

/* Sets `here` to x[.][i], and returns (K x[.])[i]. */
static inline Pair row(const Matrix *k, long i, int parts, const double *x, const double *ghosts,
                       Pair *here) {
    *here = (Pair){x[i], parts == 2 ? x[k->n + i] : 0};
    Pair sum = block_row(&k->own, i, parts, x, k->n, *here);
    if (__builtin_expect(k->foreign.start[i] != k->foreign.start[i + 1], 0))
        sum += block_row(&k->foreign, i, parts, ghosts, k->ghosts, *here);
    return sum;
}

/* y = K x, for `parts` rows of each. Any other matrix will do, given its row `sums`. Two rows are
 * first laid side by side in `pairs`, so that one load fetches a neighbour's value of both. */
double multiply(const Matrix *matrix, const double *sums, long parts, const double *x,
                const double *ghosts, Pair *restrict pairs, double *restrict y) {
    const Matrix k = *matrix;
    Pair here;
    if (parts == 1) {
        for (long i = 0; i < k.n; i++)
            y[i] = row(&k, i, 1, x, ghosts, &here)[0] + (sums ? sums[i] * x[i] : 0);
        return 0;
    }
    for (long i = 0; i < k.n; i++) pairs[i] = (Pair){x[i], x[k.n + i]};
    for (long i = 0, e = 0; i < k.n; i++) {
        const long end = k.own.start[i + 1];
        Pair sum = {0, 0}, other = {0, 0};
        here = pairs[i];
#define ENTRY(e) k.own.value[e] * (pairs[k.own.column[e]] - here)
        for (; e + 4 <= end; e += 4)
            sum += ENTRY(e), other += ENTRY(e + 1), sum += ENTRY(e + 2), other += ENTRY(e + 3);
        for (; e < end; e++) sum += ENTRY(e);
        if (k.ghosts) other += block_row(&k.foreign, i, 2, ghosts, k.ghosts, here);
        if (sums) other += sums[i] * here;
        sum += other;
        y[i] = sum[0], y[k.n + i] = sum[1];
    }
    return 0;
}

/* One Chebyshev sweep on (I + alpha W K) x = b, where W is diagonal:
 *
 *     previous <- x + c[0] (x - previous) + c[1] (b - x) - c[2] W K x
 *
 * With two parts, the vectors are complex, and `c` holds pairs of real and imaginary parts. */
double sweep(const Matrix *matrix, long parts, const double *x, const double *ghosts,
             const double *w, const double *b, const double *restrict c,
             double *restrict previous) {
    const Matrix k = *matrix;
    const long n = k.n;
    Pair here;
    if (parts == 1)
        for (long i = 0; i < n; i++) {
            const Pair sum = row(&k, i, 1, x, ghosts, &here);
            previous[i] = here[0] + c[0] * (here[0] - previous[i]) + c[2] * (b[i] - here[0]) -
                          c[4] * w[i] * sum[0];
        }
    else
        for (long i = 0; i < n; i++) {
            const Pair sum = row(&k, i, 2, x, ghosts, &here);
            const double re[3] = {here[0] - previous[i], b[i] - here[0], -w[i] * sum[0]};
            const double im[3] = {here[1] - previous[n + i], b[n + i] - here[1], -w[i] * sum[1]};
            for (int t = 0; t < 3; t++) {
                here[0] += c[2 * t] * re[t] - c[2 * t + 1] * im[t];
                here[1] += c[2 * t] * im[t] + c[2 * t + 1] * re[t];
            }
            previous[i] = here[0], previous[n + i] = here[1];
        }
    return 0;
}

static inline double blended_row(const Block *block, const double *mass, double alpha, long i,
                                 const double *x, double here) {
    const double *stiffness = block->value;
    double sum[2] = {0, 0}; /* two chains of additions overlap */
    int k = block->start[i];
    const int end = block->start[i + 1];
#define TERM(k) (alpha * stiffness[k] + (mass ? mass[k] : 0)) * (x[block->column[k]] - here)
    for (; k + 1 < end; k += 2) sum[0] += TERM(k), sum[1] += TERM(k + 1);
    return sum[0] + sum[1] + (k < end ? TERM(k) : 0);
}

/* out = c0 x + c1 out + c2 scale (b - (M + alpha K) x), where a null `scale` stands for 1.
 * M has the row sums `sums`, and either the pattern of K or, with null entries, a diagonal one. */
double relax(const Matrix *matrix, double alpha, const double *sums, const double *own,
             const double *foreign, const double *x, const double *ghosts, const double *b,
             double c0, double c1, double c2, const double *scale, double *restrict out) {
    const Matrix k = *matrix;
    for (long i = 0; i < k.n; i++) {
        double sum = sums[i] * x[i] + blended_row(&k.own, own, alpha, i, x, x[i]);
        if (k.ghosts) sum += blended_row(&k.foreign, foreign, alpha, i, ghosts, x[i]);
        out[i] = c0 * x[i] + c1 * out[i] + c2 * (scale ? scale[i] : 1) * (b[i] - sum);
    }
    return 0;
}

/* Gershgorin's bound on the eigenvalues of W K, over this rank's rows. */
double gershgorin(const Matrix *k, const double *w) {
    double bound = 0;
    for (long i = 0; i < k->n; i++) {
        double sum = 0;
        for (int e = k->own.start[i]; e < k->own.start[i + 1]; e++) sum += fabs(k->own.value[e]);
        for (int e = k->foreign.start[i]; e < k->foreign.start[i + 1]; e++)
            sum += fabs(k->foreign.value[e]);
        bound = fmax(bound, w[i] * sum);
    }
    return bound;
}

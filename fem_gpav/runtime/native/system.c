/* The passes over one field before and after a step's solve. Compiled after sums.c.
 *
 * `here` and `there` each point to the field's first row in a time level. The rows phi, mu, K phi
 * and K mu lie `apart` from each other. The solve starts from a guess on the line through them. */

#include <string.h>

typedef struct {
    double fraction; /* of the way from `here` to `there` */
    double lack;     /* what the guess lacks of phi-hat / gamma, likewise */
    double lambda, a, beta, weight;
} Guess;

#define GUESS(row) BLEND(here + row * apart, there + row * apart, g->fraction, i)
#define LACKING (g->lack * (there[i] - here[i]))
#define EXCESS (g->lambda * GUESS(0) - GUESS(1))

/* The two rows that M multiplies in the residual. */
double offsets(long n, long apart, const double *here, const double *there,
               const Guess *restrict g, double *restrict out) {
    EACH out[i] = LACKING, out[n + i] = EXCESS;
    return 0;
}

/* The residual of the guess. M is the diagonal w, or else `out` holds M times `offsets`. */
double residual(long n, long apart, const double *here, const double *there,
                const Guess *restrict g, const double *w, const double *force,
                double *restrict out) {
#define ROWS(first, second) \
    EACH out[i] = first - g->a * GUESS(3), \
         out[n + i] = second + g->beta * GUESS(2) + g->weight * force[i]
    if (w) {
        ROWS(w[i] * LACKING, w[i] * EXCESS);
    } else {
        ROWS(out[i], out[n + i]);
    }
    return 0;
}

/* Adds to `sums` the mass that each piece of the mesh lacks after `change`. With one piece,
 * `piece` is null. */
double shortfall(long n, long apart, const double *here, const double *there,
                 const Guess *restrict g, const double *w, const double *change, const long *piece,
                 double *sums) {
    if (piece) {
        for (long i = 0; i < n; i++) sums[piece[i]] += w[i] * (LACKING - change[i]);
    } else {
        SUM(total, w[i] * (LACKING - change[i]));
        *sums += total;
    }
    return 0;
}

/* The new phi and mu: the guess, the change, and each piece's shift of either. */
double corrected(long n, long apart, const double *here, const double *there,
                 const Guess *restrict g, const double *change, const long *piece,
                 const double *restrict of_phi, const double *restrict of_mu, double *restrict out) {
#define SHIFTED(k) \
    EACH out[i] = GUESS(0) + (change[i] + of_phi[k]), \
         out[apart + i] = GUESS(1) + (change[n + i] + of_mu[k])
    if (piece) {
        SHIFTED(piece[i]);
    } else {
        SHIFTED(0);
    }
    return 0;
}

#define STRIP 256

/* out = m x, for `count` rows of n values that lie the given distances apart. `out` may be x. */
double mix(long n, long count, const double *m, const double *x, long x_apart, double *out,
           long out_apart) {
    double strip[count][STRIP];
    for (long first = 0; first < n; first += STRIP) {
        const long width = n - first < STRIP ? n - first : STRIP;
        for (long j = 0; j < count; j++)
            memcpy(strip[j], x + j * x_apart + first, width * sizeof(double));
        for (long k = 0; k < count; k++) {
            double *restrict to = out + k * out_apart + first;
            const double *row = m + k * count;
            for (long i = 0; i < width; i++) to[i] = row[k] * strip[k][i];
            for (long j = 0; j < count; j++)
                if (j != k && row[j] != 0)
                    for (long i = 0; i < width; i++) to[i] += row[j] * strip[j][i];
        }
    }
    return 0;
}

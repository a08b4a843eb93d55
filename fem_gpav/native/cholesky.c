/* Multifrontal A = L L^T for a real (PARTS 1) or complex symmetric (PARTS 2) matrix.
 *
 * A solve is bound by memory traffic, so the factor is computed in double precision and stored in
 * single. A panel [L11; L21] is stored as W = [I; -L21] L11^-1, which makes its share of either
 * triangular solve one dense product. W lies in blocks of 8 rows; within a block each column holds
 * 8 real parts and then 8 imaginary parts. Blocks above the diagonal are left out. */

#include <complex.h>
#include <stdlib.h>
#include <string.h>

#if PARTS == 1
typedef double Scalar;
#define ROOT sqrt
#else
typedef double complex Scalar;
#define ROOT csqrt
#endif

#define AHEAD 64 /* how many blocks ahead to prefetch */
typedef float Block __attribute__((vector_size(32), aligned(4)));
typedef float Half __attribute__((vector_size(16), aligned(4), may_alias));

typedef struct {
    long n, panels, tallest;
    const int *first;       /* each panel's first column */
    const long *rows_start; /* into `rows`, which lists the rows below each panel */
    const int *rows;
    const long *offset; /* of each panel in the factor, in blocks of one part */
    const int *child, *sibling;
} Structure;

typedef void Syrk(char *, char *, int *, int *, Scalar *, Scalar *, int *, Scalar *, Scalar *,
                  int *);
typedef void Trsm(char *, char *, char *, char *, int *, int *, Scalar *, Scalar *, int *,
                  Scalar *, int *);

/* The factor's entries decay with distance, and arithmetic on denormal numbers is slow. */
#ifdef __SSE2__
#include <xmmintrin.h>
#define FLUSH_BEGIN const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define FLUSH_END _mm_setcsr(mode)
#else
#define FLUSH_BEGIN
#define FLUSH_END
#endif

static Scalar one = 1, minus_one = -1;

/* Factors the k x k matrix at `a` in place. */
static void dense(Scalar *a, int k, int lead, Syrk *syrk, Trsm *trsm) {
    if (k > 24) {
        int top = k / 2, rest = k - top;
        Scalar *corner = a + top + (long)top * lead;
        dense(a, top, lead, syrk, trsm);
        trsm("R", "L", "T", "N", &rest, &top, &one, a, &lead, a + top, &lead);
        syrk("L", "N", &rest, &top, &minus_one, a + top, &lead, &one, corner, &lead);
        dense(corner, rest, lead, syrk, trsm);
        return;
    }
    for (long j = 0; j < k; j++) {
        Scalar *column = a + j * lead;
        for (long p = 0; p < j; p++)
            for (long i = j; i < k; i++) column[i] -= a[i + p * lead] * a[j + p * lead];
        const Scalar scale = 1 / ROOT(column[j]);
        for (long i = j; i < k; i++) column[i] *= scale;
    }
}

/* Adds the updates that panel s's children left to its front: the first k columns of m rows are
 * `panel`, and the rest is `update`. `place` maps a row of the matrix to a row of the front. */
static void absorb(const Structure *f, long s, Scalar **updates, const int *place, long k, long m,
                   Scalar *panel, Scalar *update) {
    int to[f->tallest];
    for (int c = f->child[s]; c >= 0; c = f->sibling[c]) {
        const long r = f->rows_start[c + 1] - f->rows_start[c];
        for (long i = 0; i < r; i++) to[i] = place[f->rows[f->rows_start[c] + i]];
        for (long j = 0; j < r; j++) {
            Scalar *column = to[j] < k ? panel + to[j] * m : update + (to[j] - k) * (m - k) - k;
            for (long i = j; i < r; i++) column[to[i]] += updates[c][i + j * r];
        }
        free(updates[c]), updates[c] = 0;
    }
}

static void store(const Scalar *w, long k, long m, float *out) {
    for (long top = 0; top < m; top += 8)
        for (long j = 0; j < k && j < top + 8; j++, out += 8 * PARTS)
            for (long i = 0; i < 8; i++) {
                const Scalar value = top + i < m ? w[top + i + j * m] : 0;
                out[i] = creal(value);
                if (PARTS == 2) out[8 + i] = cimag(value);
            }
}

/* Factors the matrix whose lower triangle is given by columns (repeated entries add up). `schur`
 * gains the lower triangle of the kept block's Schur complement. Returns 1 if memory ran out. */
double factor(const Structure *f, const int *start, const int *row, const Scalar *value,
              float *out, Scalar *schur, Syrk *syrk, Trsm *trsm) {
    Scalar **updates = calloc(f->panels + 1, sizeof *updates);
    int *place = malloc((f->n + 1) * sizeof(int)), failed = !updates || !place;
    FLUSH_BEGIN;
    for (long s = 0; s < f->panels && !failed; s++) {
        const int first = f->first[s], *rows = f->rows + f->rows_start[s];
        int k = f->first[s + 1] - first, r = f->rows_start[s + 1] - f->rows_start[s], m = k + r;
        Scalar *panel = calloc(2 * (long)m * k, sizeof(Scalar));
        Scalar *update = updates[s] = calloc((long)r * r + 1, sizeof(Scalar));
        if (!(failed = !panel || !update)) {
            for (int i = 0; i < m; i++) place[i < k ? first + i : rows[i - k]] = i;
            for (long j = 0; j < k; j++)
                for (int e = start[first + j]; e < start[first + j + 1]; e++)
                    panel[place[row[e]] + j * m] += value[e];
            absorb(f, s, updates, place, k, m, panel, update);
            dense(panel, k, m, syrk, trsm);
            if (r) {
                trsm("R", "L", "T", "N", &r, &k, &one, panel, &m, panel + k, &m);
                syrk("L", "N", &r, &k, &minus_one, panel + k, &m, &one, update, &r);
            }
            Scalar *w = panel + (long)m * k;
            for (long j = 0; j < k; j++) {
                w[j + j * m] = 1;
                for (long i = k; i < m; i++) w[i + j * m] = -panel[i + j * m];
            }
            trsm("R", "L", "N", "N", &m, &k, &one, panel, &m, w, &m);
            store(w, k, m, out + f->offset[s] * 8 * PARTS);
        }
        free(panel);
    }
    FLUSH_END;
    if (!failed) {
        const long free_count = f->first[f->panels], kept = f->n - free_count;
        for (long i = 0; i < kept; i++) place[free_count + i] = i;
        absorb(f, f->panels, updates, place, kept, kept, schur, 0);
    }
    for (long s = 0; updates && s < f->panels; s++) free(updates[s]);
    free(updates), free(place);
    return failed;
}

/* x = L^-1 x. The kept entries end as the right-hand side of the Schur complement. */
double forward(const Structure *f, const Block *w, float *x) {
    float t[PARTS][f->tallest + 8];
    FLUSH_BEGIN;
    for (long s = 0; s < f->panels; s++) {
        const long k = f->first[s + 1] - f->first[s], r = f->rows_start[s + 1] - f->rows_start[s];
        const int *rows = f->rows + f->rows_start[s];
        float *own = x + PARTS * (long)f->first[s];
        for (long top = 0; top < k + r; top += 8) {
            const long columns = k < top + 8 ? k : top + 8;
            Block a = {0}, b = {0};
#if PARTS == 1
            long j = 0;
            for (; j + 1 < columns; j += 2, w += 2) {
                __builtin_prefetch(w + AHEAD);
                a += w[0] * own[j], b += w[1] * own[j + 1];
            }
            if (j < columns) a += *w++ * own[j];
            *(Block *)&t[0][top] = a + b;
#else
            Block c = {0}, d = {0};
            for (long j = 0; j < columns; j++, w += 2) {
                __builtin_prefetch(w + AHEAD);
                a += w[0] * own[2 * j], b += w[1] * own[2 * j + 1];
                c += w[0] * own[2 * j + 1], d += w[1] * own[2 * j];
            }
            *(Block *)&t[0][top] = a - b, *(Block *)&t[1][top] = c + d;
#endif
        }
        for (long j = 0; j < k; j++)
            for (int p = 0; p < PARTS; p++) own[PARTS * j + p] = t[p][j];
        for (long i = 0; i < r; i++)
            for (int p = 0; p < PARTS; p++) x[PARTS * (long)rows[i] + p] += t[p][k + i];
    }
    FLUSH_END;
    return 0;
}

/* out[p] = the sum of the 8 entries of v[p]. */
static inline void totals(const Block *v, float *out) {
    const Half *h = (const Half *)v;
    const Half a = h[0] + h[1], b = h[2 * PARTS - 2] + h[2 * PARTS - 1];
    const Half pairs = (Half){a[0], b[0], a[1], b[1]} + (Half){a[2], b[2], a[3], b[3]};
    for (int p = 0; p < PARTS; p++) out[p] = pairs[p] + pairs[p + 2];
}

/* x = L^-T x, given the solution in the kept entries. It reads the factor strictly backwards. */
double backward(const Structure *f, const Block *w, float *x) {
    float t[PARTS][f->tallest + 8];
    const long bytes = (f->tallest + 1) * 2 * sizeof(Block);
    Block(*sum)[PARTS] = aligned_alloc(64, bytes);
    if (!sum) return 1;
    memset(sum, 0, bytes);
    FLUSH_BEGIN;
    w += f->offset[f->panels] * PARTS;
    for (long s = f->panels - 1; s >= 0; s--) {
        const long k = f->first[s + 1] - f->first[s], r = f->rows_start[s + 1] - f->rows_start[s];
        const int *rows = f->rows + f->rows_start[s];
        float *own = x + PARTS * (long)f->first[s];
        const long last = (k + r - 1) / 8 * 8;
        for (int p = 0; p < PARTS; p++) *(Block *)&t[p][last] = (Block){0};
        for (long j = 0; j < k; j++)
            for (int p = 0; p < PARTS; p++) t[p][j] = own[PARTS * j + p];
        for (long i = 0; i < r; i++)
            for (int p = 0; p < PARTS; p++) t[p][k + i] = x[PARTS * (long)rows[i] + p];
        for (long top = last; top >= 0; top -= 8) {
            const Block re = *(Block *)&t[0][top];
#if PARTS == 2
            const Block im = *(Block *)&t[1][top];
#endif
            for (long j = (k < top + 8 ? k : top + 8) - 1; j >= 0; j--) {
                w -= PARTS;
                __builtin_prefetch(w - AHEAD);
#if PARTS == 1
                sum[j][0] += w[0] * re;
#else
                sum[j][0] += w[0] * re - w[1] * im, sum[j][1] += w[0] * im + w[1] * re;
#endif
            }
        }
        for (long j = 0; j < k; j++) {
            totals(sum[j], own + PARTS * j);
            for (int p = 0; p < PARTS; p++) sum[j][p] = (Block){0};
        }
    }
    FLUSH_END;
    free(sum);
    return 0;
}

/* Moves n values between the mesh's order, in one row for each part, and the factor's. */
double load(long n, const int *position, const double *scale, const double *b, float *x) {
    for (long i = 0; i < n; i++)
        for (int p = 0; p < PARTS; p++) x[PARTS * (long)position[i] + p] = scale[i] * b[p * n + i];
    return 0;
}

double unload(long n, const int *position, const double *scale, const float *x, double *b) {
    for (long i = 0; i < n; i++)
        for (int p = 0; p < PARTS; p++) b[p * n + i] = scale[i] * x[PARTS * (long)position[i] + p];
    return 0;
}

/* Integrals of a flux against the gradient of each basis function. It follows batches.c. */

typedef struct {
    long tdim, gdim;
    Batch *inverse;               /* the Jacobian's inverse, as [batch][stride][tdim][gdim] */
    Table gradients, gradients_t; /* rows are [point][tdim] */
} Slopes;

/* reference = J^-1 physical, or the transpose the other way. */
static inline void map(const Slopes *slopes, long at, int transposed, Batch *restrict in,
                       Batch *restrict out) {
    const long tdim = slopes->tdim, gdim = slopes->gdim;
    Batch *inverse = slopes->inverse + at * tdim * gdim;
    for (long i = 0; i < (transposed ? gdim : tdim); i++) {
        Batch sum = {0};
        for (long j = 0; j < (transposed ? tdim : gdim); j++) {
            const double *entry = inverse[transposed ? j * gdim + i : i * gdim + j];
            LANE sum[l] += entry[l] * in[j][l];
        }
        LANE out[i][l] = sum[l];
    }
}

/* y += (m grad x, grad v), where `weighted` is m times the quadrature weight at each of `points`
 * points. Affine cells of degree 1 have one gradient each, and need only one point. */
double diffuse(const Cells *cells, const Slopes *slopes, long points, Batch *weighted,
               const double *x, double *y) {
    Batch local[cells->width], slope[points * slopes->tdim], flux[3];
    for (long first = 0; first < cells->count; first += LANES) {
        gather(cells, first, x, local);
        multiply(&slopes->gradients, local, slope);
        for (long q = 0; q < points; q++) {
            const long at = geometry_at(cells, first, q);
            const double *weight = weighted[first / LANES * points + q];
            map(slopes, at, 1, slope + q * slopes->tdim, flux);
            for (long d = 0; d < slopes->gdim; d++) LANE flux[d][l] *= weight[l];
            map(slopes, at, 0, flux, slope + q * slopes->tdim);
        }
        multiply(&slopes->gradients_t, slope, local);
        scatter(cells, first, local, y);
    }
    return 0;
}

/* y += (u x, grad v), where `velocity` holds the n nodal values of each component in turn. */
double advect(const Cells *cells, const Slopes *slopes, long n, const double *velocity,
              const double *x, double *y) {
    const long points = cells->points;
    Batch local[cells->width], carried[points], u[3][points], slope[points * slopes->tdim], flux[3];
    for (long first = 0; first < cells->count; first += LANES) {
        gather(cells, first, x, local);
        multiply(&cells->values, local, carried);
        for (long d = 0; d < slopes->gdim; d++) {
            gather(cells, first, velocity + d * n, local);
            multiply(&cells->values, local, u[d]);
        }
        for (long q = 0; q < points; q++) {
            const long at = geometry_at(cells, first, q);
            const double *scale = cells->scale + at * LANES, weight = cells->rule[q];
            for (long d = 0; d < slopes->gdim; d++)
                LANE flux[d][l] = weight * scale[l] * carried[q][l] * u[d][q][l];
            map(slopes, at, 0, flux, slope + q * slopes->tdim);
        }
        multiply(&slopes->gradients_t, slope, local);
        scatter(cells, first, local, y);
    }
    return 0;
}

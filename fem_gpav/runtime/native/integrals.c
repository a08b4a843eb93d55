/* Integrals over the cells of the function that formulas.c describes. It follows batches.c and
 * fluxes.c.
 *
 * The inputs are VALUES nodal arrays, the GDIM components of the gradients of SLOPED more, and then
 * arrays that are given at the points, as [batch][point][lane]. The first ROWS formulas multiply a
 * basis function. If there are more, GDIM for each row multiply its gradient. */

#define GIVEN (VALUES + SLOPED * GDIM)
#define FLUXES (OUT > ROWS)

/* Returns the integral of the first formula. If given, `load` gains each row's integral against
 * each basis function, as ROWS arrays of n values, and `weighted` takes each of the first ROWS
 * formulas times the quadrature weight, as [row][batch][point][lane]. */
double over_cells(const Cells *cells, const Slopes *slopes, long n, const double **arrays,
                  const double *restrict p, double *load, Batch *weighted) {
    const long points = cells->points, all = (cells->count + LANES - 1) / LANES * points;
    const long size = (GIVEN + OUT + TDIM) * points + cells->width;
    Batch *const in = aligned_alloc(64, size * sizeof(Batch)), *const out = in + GIVEN * points;
    Batch *const slope = out + OUT * points, *const local = slope + TDIM * points;
    Batch total = {0}, lost = {0};
    const double *x[IN + 1];
    for (int j = 0; j < GIVEN; j++) x[j] = in[j * points];
    for (long first = 0; first < cells->count; first += LANES) {
        Batch sum = {0};
        for (int j = 0; j < VALUES; j++) {
            gather(cells, first, arrays[j], local);
            multiply(&cells->values, local, in + j * points);
        }
        for (int j = 0; j < SLOPED; j++) {
            gather(cells, first, arrays[VALUES + j], local);
            multiply(&slopes->at->forward, local, slope);
            for (long q = 0; q < points; q++) {
                Batch *inverse = slopes->inverse + geometry_at(cells, first, q) * TDIM * GDIM;
                for (int d = 0; d < GDIM; d++) LANE {
                    double part = 0;
                    for (int a = 0; a < TDIM; a++)
                        part += inverse[a * GDIM + d][l] * slope[q * TDIM + a][l];
                    in[(VALUES + j * GDIM + d) * points + q][l] = part;
                }
            }
        }
        for (int j = GIVEN; j < IN; j++) x[j] = arrays[j - GIVEN + VALUES + SLOPED] + first * points;
        for (long q = 0; q < points; q++) {
            const double *scale = cells->scale + geometry_at(cells, first, q) * LANES;
            const double weight = cells->rule[q];
            double *to = out[q];
            LANE formulas(x, q * LANES + l, to + l, points * LANES, weight * scale[l], p);
            LANE sum[l] += to[l];
        }
        LANE { /* Kahan's sum */
            const double term = sum[l] - lost[l], next = total[l] + term;
            lost[l] = (next - total[l]) - term, total[l] = next;
        }
        for (int k = 0; weighted && k < ROWS; k++)
            memcpy(weighted + k * all + first / LANES * points, out + k * points,
                   points * sizeof(Batch));
        for (int k = 0; load && k < ROWS; k++) {
            multiply(&cells->values_t, out + k * points, local);
            if (FLUXES) {
                for (long q = 0; q < points; q++) {
                    Batch *inverse = slopes->inverse + geometry_at(cells, first, q) * TDIM * GDIM;
                    for (int a = 0; a < TDIM; a++) LANE {
                        double part = 0;
                        for (int d = 0; d < GDIM; d++)
                            part += inverse[a * GDIM + d][l] * out[(ROWS + k * GDIM + d) * points + q][l];
                        slope[q * TDIM + a][l] = part;
                    }
                }
                Batch more[cells->width];
                multiply(&slopes->at->backward, slope, more);
                for (long i = 0; i < cells->width; i++) LANE local[i][l] += more[i][l];
            }
            scatter(cells, first, local, load + k * n);
        }
    }
    free(in);
    for (int l = 1; l < LANES; l++) total[0] += total[l];
    return total[0];
}

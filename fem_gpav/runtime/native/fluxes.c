/* Integrals of a flux against the gradient of each basis function. It follows batches.c. */

typedef struct {
    Table forward, backward; /* rows of the first are [point][tdim] */
} Gradients;

typedef struct {
    long tdim, gdim;
    Batch *inverse; /* the Jacobian's inverse, as [place][tdim][gdim] */
    /* At the rule's points, and at the few that serve for diffusion where the Jacobian is constant.
     * `fold` turns weights at the first into weights at the second, if they differ. */
    Gradients at[2];
    Table fold;
} Slopes;

static inline int is_folded(const Cells *cells, const Slopes *slopes, long first) {
    return slopes->fold.rows && geometry_at(cells, first, 1) == geometry_at(cells, first, 0);
}

#define QUAD(batch) ((Quad *)(batch))[part]
#define INLINE static inline __attribute__((always_inline))

/* Turns the flux in `physical` into what multiplies the reference gradients: J^-1 physical. */
INLINE void pull_back(long tdim, long gdim, Batch *inverse, int part, const Quad *physical,
                      Batch *slope) {
    for (long i = 0; i < tdim; i++) {
        Quad sum = {0};
        for (long j = 0; j < gdim; j++) sum += QUAD(inverse[i * gdim + j]) * physical[j];
        QUAD(slope[i]) = sum;
    }
}

/* slope = weight J^-1 J^-T slope. */
INLINE void conduct(long tdim, long gdim, Batch *inverse, const double *weight, Batch *slope) {
    for (int part = 0; part < LANES / 4; part++) {
        Quad flux[3] = {0};
        for (long j = 0; j < gdim; j++) {
            for (long i = 0; i < tdim; i++) flux[j] += QUAD(inverse[i * gdim + j]) * QUAD(slope[i]);
            flux[j] *= QUAD(weight);
        }
        pull_back(tdim, gdim, inverse, part, flux, slope);
    }
}

/* Overwrites the start of each folded batch's weights with those of its few points. */
double fold(const Cells *cells, const Slopes *slopes, Batch *weighted) {
    Batch few[slopes->fold.rows + 1];
    for (long first = 0; first < cells->count; first += LANES, weighted += cells->points)
        if (is_folded(cells, slopes, first)) {
            prefetch(weighted + 2 * cells->points, cells->points * sizeof(Batch));
            multiply(&slopes->fold, weighted, few);
            memcpy(weighted, few, slopes->fold.rows * sizeof(Batch));
        }
    return 0;
}

/* y += (m grad x, grad v), where `weighted` is m times each point's weight, after `fold`. */
double diffuse(const Cells *cells, const Slopes *slopes, Batch *weighted, const double *x,
               double *y) {
    const long tdim = slopes->tdim, gdim = slopes->gdim;
    Batch local[cells->width], slope[cells->points * tdim];
    for (long first = 0; first < cells->count; first += LANES, weighted += cells->points) {
        const Gradients *gradients = slopes->at + is_folded(cells, slopes, first);
        const long points = gradients->forward.rows / tdim;
        prefetch(weighted + 2 * cells->points, points * sizeof(Batch));
        prefetch(slopes->inverse + (geometry_at(cells, first, 0) + 3) * tdim * gdim,
                 tdim * gdim * sizeof(Batch));
        gather(cells, first, x, local);
        multiply(&gradients->forward, local, slope);
        for (long q = 0; q < points; q++) {
            Batch *inverse = slopes->inverse + geometry_at(cells, first, q) * tdim * gdim;
            const double *weight = weighted[q];
            if (tdim == 2 && gdim == 2) /* with known dimensions the loops unroll */
                conduct(2, 2, inverse, weight, slope + q * 2);
            else if (tdim == 3)
                conduct(3, 3, inverse, weight, slope + q * 3);
            else
                conduct(tdim, gdim, inverse, weight, slope + q * tdim);
        }
        multiply(&gradients->backward, slope, local);
        scatter(cells, first, local, y);
    }
    return 0;
}

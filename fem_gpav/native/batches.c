/* Cells go through the kernels in batches, one cell to a SIMD lane, so that one compiled loop
 * serves every element. A table of basis functions is a sparse matrix, which spares the zeros of
 * nodal quadrature. */

#include <stdlib.h>
#include <string.h>

#define LANES 16
#define LANE _Pragma("omp simd") for (int l = 0; l < LANES; l++)
typedef double Batch[LANES];

typedef struct {
    long rows;
    const int *start, *column;
    const double *value;
} Table;

typedef struct {
    long count, width; /* cells, and nodes of each */
    const int *nodes;
    long points, stride; /* quadrature points, and Jacobians stored for each cell: 1 or `points` */
    const double *rule;  /* the weight of each point */
    const double *scale; /* |det J|, as [batch][stride][lane], and 0 in unused lanes */
    Table values, values_t;
} Cells;

static inline long lanes_at(const Cells *cells, long first) {
    return cells->count - first < LANES ? cells->count - first : LANES;
}

/* Unused lanes repeat the last cell, so that they hold values at which a formula is defined. */
static inline void gather(const Cells *cells, long first, const double *x, Batch *local) {
    const long used = lanes_at(cells, first), width = cells->width;
    for (long l = 0; l < LANES; l++) {
        const int *nodes = cells->nodes + (first + (l < used ? l : used - 1)) * width;
        for (long i = 0; i < width; i++) local[i][l] = x[nodes[i]];
    }
}

static inline void scatter(const Cells *cells, long first, Batch *local, double *y) {
    const long used = lanes_at(cells, first), width = cells->width;
    for (long l = 0; l < used; l++) {
        const int *nodes = cells->nodes + (first + l) * width;
        for (long i = 0; i < width; i++) y[nodes[i]] += local[i][l];
    }
}

static inline void multiply(const Table *table, Batch *restrict in, Batch *restrict out) {
    for (long row = 0; row < table->rows; row++) {
        Batch sum = {0};
        for (int k = table->start[row]; k < table->start[row + 1]; k++) {
            const double value = table->value[k], *x = in[table->column[k]];
            LANE sum[l] += value * x[l];
        }
        LANE out[row][l] = sum[l];
    }
}

/* Where the geometry of point q starts, counted in batches of lanes. */
static inline long geometry_at(const Cells *cells, long first, long q) {
    return first / LANES * cells->stride + (cells->stride > 1 ? q : 0);
}

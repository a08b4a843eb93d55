/* The passes of the separable solver that are not products of matrices. */

/* Replaces the two halves of each of `count` rows by their sum and their difference. */
double butterfly(long count, long half, float *x) {
    for (float *restrict a = x; a < x + 2 * count * half; a += 2 * half)
#pragma omp simd
        for (long i = 0; i < half; i++) {
            const float sum = a[i] + a[half + i], difference = a[i] - a[half + i];
            a[i] = sum, a[half + i] = difference;
        }
    return 0;
}

/* Turns (r, g) into (phi, mu) for each mode, in x[row][field][column]. There M is 1, and K is
 * first[row] + rest[column]. The constant mode's r is taken as zero. */
double solve(double a, double beta, double c, long rows, long columns, const float *first,
             const float *rest, float *x) {
    const float flow = a, bending = beta, bulk = c;
    for (long row = 0; row < rows; row++, x += 2 * columns)
#pragma omp simd
        for (long i = 0; i < columns; i++) {
            const float k = first[row] + rest[i], up = flow * k, down = bending * k + bulk;
            const float r = k > 0 ? x[i] : 0, g = x[columns + i], scale = 1 / (1 + up * down);
            x[i] = scale * r - scale * up * g, x[columns + i] = scale * g + scale * down * r;
        }
    return 0;
}

/* Moves n pairs between a list and x, where they stand at `position` and `apart` further on. */
double spread(long n, const float *pairs, const int *position, long apart, float *restrict x) {
    for (long i = 0; i < n; i++)
        x[position[i]] = pairs[2 * i], x[position[i] + apart] = pairs[2 * i + 1];
    return 0;
}

double collect(long n, float *restrict pairs, const int *position, long apart, const float *x) {
    for (long i = 0; i < n; i++)
        pairs[2 * i] = x[position[i]], pairs[2 * i + 1] = x[position[i] + apart];
    return 0;
}

/* Moving rows between the mesh's order and a solver's own, which is in single precision.
 *
 * Node i has its first part at x[position[i]], and its second, if any, `apart` further on. On the
 * way the parts are multiplied by a square matrix m, of their number. */

double load(long n, long parts, const double *restrict m, const double *b, const int *position,
            long apart, float *restrict x) {
    if (parts == 1)
        for (long i = 0; i < n; i++) x[position[i]] = m[0] * b[i];
    else
        for (long i = 0; i < n; i++) {
            x[position[i]] = m[0] * b[i] + m[1] * b[n + i];
            x[position[i] + apart] = m[2] * b[i] + m[3] * b[n + i];
        }
    return 0;
}

double unload(long n, long parts, const double *restrict m, double *restrict b, const int *position,
              long apart, const float *x) {
    if (parts == 1)
        for (long i = 0; i < n; i++) b[i] = m[0] * x[position[i]];
    else
        for (long i = 0; i < n; i++) {
            const double first = x[position[i]], second = x[position[i] + apart];
            b[i] = m[0] * first + m[1] * second, b[n + i] = m[2] * first + m[3] * second;
        }
    return 0;
}

/* The same from and to a list of pairs, which is how they travel between ranks. */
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

/* The integrals of equation/flow/forms.py in DIM dimensions, on cells of WIDTH nodes and POINTS
 * points.
 *
 * It follows batches.c, widest.c and the element's code, which gives `values`, `slopes`, their
 * transposes, and `to_nodes`. NODAL is 1 if the points are the nodes, and AXIAL is 1 if x is the
 * radius of a body of revolution. An array of several rows has n numbers in each. */

#define AXES(a) _Pragma("GCC unroll 3") for (int a = 0; a < DIM; a++)
#define NODES(i) for (int i = 0; i < WIDTH; i++)
#define EACH_POINT(q) for (int q = 0; q < POINTS; q++)

typedef struct {
    const Cells *cells;
    const double *inverse; /* the Jacobian's, as [place][DIM][DIM][lane] */
    const double *radius;  /* at the nodes */
    long n;
} Mesh;

/* Those of equation/flow/forms.py. */
typedef struct {
    double least_density, least_viscosity, rate, wavenumber, inert, sticky, smoothing;
} Parameters;

/* As many cells of a batch as a vector holds. */
typedef struct {
    const int *nodes;
    const double *rule, *scale, *inverse;
    long stride; /* from one point's geometry to the next: 0 if they share one */
} Strip;

typedef struct {
    Vec weight, inverse[DIM][DIM];
} Point;

INLINE Strip strip_at(const Mesh *mesh, long first) {
    const Cells *cells = mesh->cells;
    const long lane = first % LANES, place = geometry_at(cells, first, 0);
    return (Strip){cells->nodes + (first - lane) * WIDTH + lane, cells->rule,
                   cells->scale + place * LANES + lane,
                   mesh->inverse + place * DIM * DIM * LANES + lane,
                   LANES * (geometry_at(cells, first, 1) - place)};
}

#define STRIPS(s)                                                  \
    Strip s;                                                       \
    for (long first = 0; first < mesh->cells->count && (s = strip_at(mesh, first), 1); first += WIDE)

INLINE Point point_at(const Strip *s, int q) {
    Point p = {s->rule[q] * *(const Vec *)(s->scale + q * s->stride)};
    const double *inverse = s->inverse + q * s->stride * DIM * DIM;
    AXES(i) AXES(j) p.inverse[i][j] = *(const Vec *)(inverse + (i * DIM + j) * LANES);
    return p;
}

INLINE Vec at_least(Vec x, double least) {
    return WHERE(x > least, x) + WHERE(x <= least, least * ONE);
}

INLINE void physical(const Point *p, const Vec *slope, Vec *gradient) {
    AXES(j) {
        gradient[j] = p->inverse[0][j] * slope[0];
        AXES(i) if (i) gradient[j] += p->inverse[i][j] * slope[i];
    }
}

INLINE void reference(const Point *p, const Vec *flux, Vec *slope) {
    AXES(i) {
        Vec sum = p->inverse[i][0] * flux[0];
        AXES(j) if (j) sum += p->inverse[i][j] * flux[j];
        slope[i] = sum;
    }
}

/* Finds a nodal array's values and reference gradients at the points. Either may be null. */
INLINE void sample(const Strip *s, const double *x, Vec *value, Vec *slope) {
    Vec spare[WIDTH], *const local = NODAL && value ? value : spare;
    NODES(i) local[i] = fetch(s->nodes + i * LANES, x);
    if (value && !NODAL) values(local, value);
    if (slope) slopes(local, slope);
}

/* y += the sum over the points of `value` times v, and of `slope` times its gradient. */
INLINE void test(const Strip *s, Vec *value, const Vec *slope, double *y) {
    Vec spare[WIDTH], more[WIDTH], *const local = NODAL ? value : spare;
    if (!NODAL) values_t(value, local);
    if (slope) slopes_t(slope, more);
    NODES(i) deposit(s->nodes + i * LANES, slope ? local + i : 0, slope ? more + i : local + i, y);
}

/* y += what each cell finds at its nodes from `value` at its points, times its volume there. */
INLINE void vote(const Strip *s, const Vec *value, double *y) {
    Vec local[WIDTH], volume = {0};
    if (NODAL) {
        NODES(i) local[i] = value[i] * point_at(s, i).weight;
    } else {
        to_nodes(value, local);
        EACH_POINT(q) volume += point_at(s, q).weight;
        NODES(i) local[i] *= volume;
    }
    NODES(i) deposit(s->nodes + i * LANES, 0, local + i, y);
}

/* Finds the velocity's gradient g[a][b], which is d u_a / d x_b, and returns its divergence. */
INLINE Vec strain(const Point *p, int q, Vec du[DIM][POINTS * DIM], const Vec *radial,
                  const Vec *radius, Vec g[DIM][DIM]) {
    Vec divergence = {0};
    AXES(a) {
        physical(p, du[a] + q * DIM, g[a]);
        divergence += g[a][a];
    }
    if (AXIAL) divergence += radial[q] / radius[q];
    return divergence;
}

/* slope += factor times the sum of a grad b, over `count` rows of each, in reference coordinates. */
INLINE void add_products(const Strip *s, long n, long count, double factor, const double *a,
                         const double *b, Vec *slope) {
    Vec value[POINTS], other[POINTS * DIM];
    for (long i = 0; i < count; i++) {
        sample(s, a + i * n, value, 0);
        sample(s, b + i * n, 0, other);
        EACH_POINT(q) AXES(k) slope[q * DIM + k] += factor * value[q] * other[q * DIM + k];
    }
}

/* Adds the momentum equation's residual to the first DIM rows of y, and the votes for the drive to
 * the next DIM. x holds the velocity and the pressure, and phi and mu `count` fields each.
 * `diffusing` and `force` may be null. `kept` takes what `continuity` needs. */
double momentum(const Mesh *mesh, const Parameters *parameters, const double *x, long count,
                const double *phi, const double *mu, const double *densities,
                const double *viscosities, const double *acceleration, const double *diffusing,
                const double *force, double *y, Vec *kept) {
    const long n = mesh->n;
    const Parameters f = *parameters;
    Vec u[DIM][POINTS], du[DIM][POINTS * DIM], known[DIM][POINTS], pushed[DIM][POINTS];
    Vec rho[POINTS], nu[POINTS], radius[POINTS], dp[POINTS * DIM], diffused[POINTS * DIM];
    STRIPS(s) {
        for (int a = 0; a < DIM; a++) {
            sample(&s, x + a * n, u[a], du[a]);
            sample(&s, acceleration + a * n, known[a], 0);
            if (force) sample(&s, force + a * n, pushed[a], 0);
        }
        sample(&s, x + DIM * n, 0, dp);
        add_products(&s, n, count, -1, mu, phi, dp);
        if (diffusing) {
            memset(diffused, 0, sizeof diffused);
            add_products(&s, n, count, -1, diffusing, mu, diffused);
        }
        sample(&s, densities, rho, 0);
        sample(&s, viscosities, nu, 0);
        if (AXIAL) sample(&s, mesh->radius, radius, 0);
        EACH_POINT(q) {
            const Point p = point_at(&s, q);
            const Vec density = at_least(rho[q], f.least_density);
            const Vec own = at_least(nu[q], f.least_viscosity);
            Vec g[DIM][DIM], drive[DIM], flux[DIM] = {0}, fine = {0};
            const Vec divergence = strain(&p, q, du, u[0], radius, g);
            AXES(a) AXES(b) fine += p.inverse[a][b] * p.inverse[a][b];
            const Vec rough = WHERE(divergence > 0, 2 * divergence) - divergence;
            const Vec added = f.smoothing * density * rough / (fine + 1e-300); /* 0 in spare lanes */
            const Vec viscosity = (own + added) * p.weight;
            if (diffusing) physical(&p, diffused + q * DIM, flux);
            physical(&p, dp + q * DIM, drive);
            AXES(a) flux[a] += density * u[a][q];
            AXES(a) {
                Vec stress[DIM];
                kept[a * POINTS + q] = drive[a];
                Vec sum = density * (known[a][q] - (f.rate + divergence / 2) * u[a][q]);
                if (force) sum += pushed[a][q];
                AXES(b) {
                    sum -= flux[b] * g[a][b];
                    stress[b] = -viscosity * (g[a][b] + g[b][a]);
                }
                stress[a] += viscosity * divergence;
                known[a][q] = (sum - drive[a]) * p.weight;
                if (AXIAL && !a) /* the hoop stress */
                    known[a][q] -= viscosity * (2 * u[0][q] / radius[q] - divergence) / radius[q];
                reference(&p, stress, du[a] + q * DIM);
            }
            const Vec scale = density * f.rate + own * f.wavenumber * f.wavenumber;
            kept[DIM * POINTS + q] = p.weight / (scale * (f.inert + f.sticky * fine));
        }
        for (int a = 0; a < DIM; a++) {
            test(&s, known[a], du[a], y + a * n);
            vote(&s, kept + a * POINTS, y + (DIM + a) * n);
        }
        kept += (DIM + 1) * POINTS;
    }
    return 0;
}

/* y -= (div u, v) + (weight (drive - mean), grad v), where x holds u and then the drive's mean.
 * If `kept` is null, only the first of these. */
double continuity(const Mesh *mesh, const double *x, const Vec *kept, double *y) {
    Vec du[DIM][POINTS * DIM], mean[DIM][POINTS], flux[POINTS * DIM] = {0};
    Vec radial[POINTS], radius[POINTS], loss[POINTS];
    STRIPS(s) {
        for (int a = 0; a < DIM; a++) {
            sample(&s, x + a * mesh->n, AXIAL && !a ? radial : 0, du[a]);
            if (kept) sample(&s, x + (DIM + a) * mesh->n, mean[a], 0);
        }
        if (AXIAL) sample(&s, mesh->radius, radius, 0);
        EACH_POINT(q) {
            const Point p = point_at(&s, q);
            Vec g[DIM][DIM], rough[DIM];
            loss[q] = -p.weight * strain(&p, q, du, radial, radius, g);
            if (!kept) continue;
            AXES(a) rough[a] = kept[DIM * POINTS + q] * (mean[a][q] - kept[a * POINTS + q]);
            reference(&p, rough, flux + q * DIM);
        }
        test(&s, loss, flux, y);
        if (kept) kept += (DIM + 1) * POINTS;
    }
    return 0;
}

/* Adds to the rows of y the votes for the gradient of x, or for 1 if x is null, of the batches that
 * are `chosen`, or of all if that is null. */
double gradient(const Mesh *mesh, const char *chosen, const double *x, double *y) {
    Vec dx[POINTS * DIM], found[DIM][POINTS];
    STRIPS(s) {
        if (chosen && !chosen[first / LANES]) continue;
        if (x) sample(&s, x, 0, dx);
        EACH_POINT(q) {
            const Point p = point_at(&s, q);
            Vec g[DIM];
            AXES(a) g[a] = ONE;
            if (x) physical(&p, dx + q * DIM, g);
            AXES(a) found[a][q] = g[a];
        }
        for (int a = 0; a < DIM; a++) vote(&s, found[a], y + a * mesh->n);
    }
    return 0;
}

/* y -= (u . grad phi, v). */
double transport(const Mesh *mesh, const double *velocity, const double *phi, double *y) {
    Vec u[DIM][POINTS], dphi[POINTS * DIM], rate[POINTS];
    STRIPS(s) {
        for (int a = 0; a < DIM; a++) sample(&s, velocity + a * mesh->n, u[a], 0);
        sample(&s, phi, 0, dphi);
        EACH_POINT(q) {
            const Point p = point_at(&s, q);
            Vec g[DIM], sum = {0};
            physical(&p, dphi + q * DIM, g);
            AXES(a) sum -= u[a][q] * g[a];
            rate[q] = sum * p.weight;
        }
        test(&s, rate, 0, y);
    }
    return 0;
}

/* y -= (j - c sum(j), grad v), for `count` rows of the fractions c, of their `strength` and of y.
 * j is the strength times grad c / sqrt(|grad c|^2 + flat^2). One row has no such sum. */
double correction(const Mesh *mesh, long count, const double *fractions, const double *strength,
                  double flat, double *y) {
    Vec c[count][POINTS], j[count][POINTS * DIM], sum[POINTS * DIM], size[POINTS];
    STRIPS(s) {
        if (count > 1) memset(sum, 0, sizeof sum);
        for (long i = 0; i < count; i++) {
            sample(&s, fractions + i * mesh->n, count > 1 ? c[i] : 0, j[i]);
            sample(&s, strength + i * mesh->n, size, 0);
            EACH_POINT(q) {
                const Point p = point_at(&s, q);
                Vec g[DIM], square = flat * flat * ONE, length;
                physical(&p, j[i] + q * DIM, g);
                AXES(a) square += g[a] * g[a];
                for (int l = 0; l < WIDE; l++) length[l] = sqrt(square[l]);
                const Vec factor = -size[q] * p.weight / length;
                AXES(a) g[a] *= factor;
                reference(&p, g, j[i] + q * DIM);
                if (count > 1) AXES(a) sum[q * DIM + a] += j[i][q * DIM + a];
            }
        }
        for (long i = 0; i < count; i++) {
            if (count > 1) EACH_POINT(q) AXES(a) j[i][q * DIM + a] -= c[i][q] * sum[q * DIM + a];
            memset(size, 0, sizeof size);
            test(&s, size, j[i], y + i * mesh->n);
        }
    }
    return 0;
}

/* Returns the kinetic energy. */
double kinetic(const Mesh *mesh, double least, const double *velocity, const double *densities) {
    Vec u[DIM][POINTS], rho[POINTS], sum = {0};
    STRIPS(s) {
        for (int a = 0; a < DIM; a++) sample(&s, velocity + a * mesh->n, u[a], 0);
        sample(&s, densities, rho, 0);
        EACH_POINT(q) {
            const Vec mass = at_least(rho[q], least) * point_at(&s, q).weight;
            AXES(a) sum += mass * u[a][q] * u[a][q];
        }
    }
    double total = 0;
    for (int l = 0; l < WIDE; l++) total += sum[l] / 2;
    return total;
}

/* The loops of the square-root Kalman filter and smoother. kalman.py has the equations and the shapes.
 *
 * Arrays from Python are row-major. Work matrices are stored as panels of WIDTH columns, so that a Householder
 * reflection of a panel is a few vector operations on contiguous memory, whatever the size of the state.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 8 };
#ifdef __AVX512F__ /* how many panels are reflected together: as many as the registers hold */
enum { GROUP = 4 };
#else
enum { GROUP = 2 };
#endif
typedef double Lanes __attribute__((vector_size(WIDTH * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef struct { Lanes *lanes; long rows, panels; } Matrix;
typedef struct { long n, r, p, c; } Sizes; /* states, noise inputs, readings, columns of the mean */

#define AT(A, i, j) ((double *)(A).lanes)[((size_t)(j) / WIDTH * (A).rows + (i)) * WIDTH + (size_t)(j) % WIDTH]
#define FOR(i, count) for (long i = 0; i < (count); i++)

static Matrix allocate(long rows, long columns) {
    long panels = (columns + WIDTH - 1) / WIDTH;
    return (Matrix){aligned_alloc(sizeof(Lanes), (panels * rows + 1) * sizeof(Lanes)), rows, panels};
}

static void clear(Matrix A) { memset(A.lanes, 0, A.panels * A.rows * sizeof(Lanes)); }

/* Move the first `count` lanes from or to an array. */
static inline Lanes load(const double *from, long count) {
    Lanes x = {0};
    if (count == WIDTH) x = *(const Lanes *)from;
    else FOR(i, count) x[i] = from[i];
    return x;
}

static inline void store(double *to, Lanes x, long count) {
    if (count == WIDTH) *(Lanes *)to = x;
    else FOR(i, count) to[i] = x[i];
}

/* x <- (I - v v') x on rows first to last - 1 of one panel. Two sums keep the processor's pipeline full. */
static inline void reflect(Lanes *x, const double *v, long first, long last) {
    Lanes even = {0}, odd = {0};
    long i = first;
    for (; i + 1 < last; i += 2) even += v[i] * x[i], odd += v[i + 1] * x[i + 1];
    if (i < last) even += v[i] * x[i];
    even += odd;
    for (i = first; i < last; i++) x[i] -= v[i] * even;
}

/* Reflections j to j + 3 go through a panel together where they are long enough for that to pay. Each such row of V
 * then begins with its products with the earlier rows of its four, in places that the vector itself does not use. */
static inline int in_fours(long j, long rows, long count) { return j >= 4 && rows - j >= 32 && j + 4 <= count; }

/* `count` is a constant at each call, so that the sums for that many panels, `stride` apart, stay in registers. */
static inline __attribute__((always_inline)) void reflect_four(Lanes *restrict x, long stride, const long count,
                                                               const double *restrict V, long j, long rows, int backward) {
    const double *v = V + j * rows;
    Lanes w[GROUP][4] = {{{0}}};
    for (long i = j; i < rows; i++) FOR(k, count) FOR(a, 4) w[k][a] += v[a * rows + i] * x[k * stride + i];
    FOR(k, count) {
        if (backward) for (long a = 3; a > 0; a--) FOR(b, a) w[k][b] -= v[a * rows + b] * w[k][a];
        else FOR(a, 4) FOR(b, a) w[k][a] -= v[a * rows + b] * w[k][b];
    }
    for (long i = j; i < rows; i++) FOR(k, count) {
        Lanes entry = x[k * stride + i];
        FOR(a, 4) entry -= v[a * rows + i] * w[k][a];
        x[k * stride + i] = entry;
    }
}

/* Apply reflections `first` (a multiple of four) to `last` - 1 of V to some panels, in that order or backward. */
static void reflect_all(Matrix A, long panel, long panels, const double *V, long first, long last, long rows,
                        int backward) {
    long fours = (last - first + 3) / 4;
    for (long count; panels > 0; panel += count, panels -= count) {
        Lanes *x = A.lanes + panel * A.rows;
        count = panels >= GROUP ? GROUP : panels >= 2 ? 2 : 1;
        FOR(four, fours) {
            long j = first + 4 * (backward ? fours - 1 - four : four), size = last - j < 4 ? last - j : 4;
            if (!in_fours(j, rows, last)) FOR(a, size) {
                long k = j + (backward ? size - 1 - a : a);
                FOR(b, count) reflect(x + b * A.rows, V + k * rows, k, rows);
            }
            else if (count == GROUP) reflect_four(x, A.rows, GROUP, V, j, rows, backward);
            else if (count == 2) reflect_four(x, A.rows, 2, V, j, rows, backward);
            else reflect_four(x, A.rows, 1, V, j, rows, backward);
        }
    }
}

/* Householder QR of the first `rows` rows and `columns` columns, in place. Row j of V receives reflection j. */
static void triangularise(Matrix A, long rows, long columns, double *V) {
    FOR(j, columns) {
        long own = j / WIDTH, group = j - j % (GROUP * WIDTH), left = (columns - j + WIDTH - 1) / WIDTH;
        if (j == group) reflect_all(A, own, left < GROUP ? left : GROUP, V, 0, j, rows, 0);
        else if (j % WIDTH == 0) reflect_all(A, own, 1, V, group, j, rows, 0);
        Lanes *panel = A.lanes + own * A.rows;
        double *v = V + j * rows, square = 0;
        for (long i = j; i < rows; i++) v[i] = AT(A, i, j), square += v[i] * v[i];
        double norm = sqrt(square), scale = square > 1e-280 ? 1 / sqrt(square + norm * fabs(v[j])) : 0;
        v[j] += copysign(norm, v[j]);
        for (long i = j; i < rows; i++) v[i] *= scale;
        reflect(panel, v, j, rows);
        long first = j - j % 4;
        if (!in_fours(first, rows, columns)) continue;
        double products[3] = {0};
        for (long i = j; i < rows; i++) FOR(b, j % 4) products[b] += V[(first + b) * rows + i] * v[i];
        FOR(b, j % 4) v[b] = products[b], v[first + b] = 0;
    }
}

/* One predict-and-update, from (mean, root) to (new_mean, new_root), which may be the same arrays.
 *
 * A is work space of n + r + p + c rows and p + n columns. Its last c rows hold the predicted means. A reading is
 * missing if its first column is NaN. `deviations` receives each innovation's standard deviation, or one if missing.
 */
static void step(Sizes s, const double *F, const double *G, const double *H, const double *scales, const double *y,
                 const double *mean, const double *root, double *new_mean, double *new_root, double *innovations,
                 double *deviations, Matrix A, double *V) {
    long n = s.n, r = s.r, p = s.p, rows = n + r + p;
    clear(A);
    FOR(j, n) {
        FOR(i, n) AT(A, i, p + j) = F[j * n + i];
        FOR(i, r) AT(A, n + i, p + j) = G[j * r + i] * scales[i];
    }
    FOR(j, p) {
        int missing = isnan(y[j * s.c]);
        AT(A, n + r + j, j) = missing ? 1 : scales[r + j];
        if (missing) continue;
        double *restrict column = V;
        FOR(i, n + r) column[i] = 0;
        FOR(k, n) {
            double h = H[j * n + k];
            if (h == 0) continue;
            FOR(i, n) column[i] += h * F[k * n + i];
            FOR(i, r) column[n + i] += h * G[k * r + i] * scales[i];
        }
        FOR(i, n + r) AT(A, i, j) = column[i];
    }
    FOR(panel, A.panels) {
        Lanes *x = A.lanes + panel * A.rows;
        FOR(column, s.c) {
            Lanes sum = {0};
            FOR(k, n) sum += mean[column * n + k] * x[k];
            x[rows + column] = sum;
        }
        long i = 0;
        for (; i + 4 <= n; i += 4) { /* the root is triangular, so its product can replace the rows in turn */
            Lanes sums[4] = {{0}};
            for (long k = i; k < n; k++) FOR(a, 4) sums[a] += root[(i + a) * n + k] * x[k];
            FOR(a, 4) x[i + a] = sums[a];
        }
        for (; i < n; i++) {
            Lanes sum = {0};
            for (long k = i; k < n; k++) sum += root[i * n + k] * x[k];
            x[i] = sum;
        }
    }
    triangularise(A, rows, p + n, V);

    FOR(j, p) {
        deviations[j] = AT(A, j, j);
        FOR(column, s.c) {
            double innovation = isnan(y[j * s.c]) ? 0 : (y[j * s.c + column] - AT(A, rows + column, j)) / deviations[j];
            innovations[j * s.c + column] = innovation;
            FOR(panel, A.panels) A.lanes[panel * A.rows + rows + column] += innovation * A.lanes[panel * A.rows + j];
        }
    }
    FOR(column, s.c) FOR(j, n) new_mean[column * n + j] = AT(A, rows + column, p + j);
    FOR(i, n) FOR(j, n) new_root[i * n + j] = j < i ? 0 : AT(A, p + i, p + j);
}

/* Filter a record in place. Each step's reflections and loadings are kept if `reflections` is not null. */
void run_filter(Sizes s, long steps, long outputs, const double *F, const double *G, const double *H, const double *C,
                const double *scales, const double *y, double *mean, double *root, double *innovations,
                double *deviations, double *reflections, double *loadings, double *estimates) {
    long n = s.n, r = s.r, p = s.p, c = s.c, size = (p + n) * (n + r + p);
    Matrix A = allocate(n + r + p + c, p + n);
    double *scratch = malloc(size * sizeof(double));
    FOR(k, steps) {
        step(s, F + k * n * n, G + k * n * r, H + k * p * n, scales + k * (r + p), y + k * p * c, mean, root, mean,
             root, innovations + k * p * c, deviations + k * p, A, reflections ? reflections + k * size : scratch);
        FOR(o, outputs) {
            const double *row = C + (k * outputs + o) * n;
            double *loading = loadings + (k * outputs + o) * n, *estimate = estimates + (k * outputs + o) * c;
            FOR(i, n) loading[i] = 0;
            FOR(column, c) estimate[column] = 0;
            FOR(j, n) {
                if (row[j] == 0) continue;
                FOR(i, j + 1) loading[i] += root[i * n + j] * row[j];
                FOR(column, c) estimate[column] += mean[column * n + j] * row[j];
            }
        }
    }
    free(A.lanes), free(scratch);
}

/* Undo the filter's reflections from the last step to the first.
 *
 * `posterior` holds, for each entry of the whitened state, its c means and then its row of a factor of the covariance.
 */
void run_smoother(Sizes s, long steps, long outputs, const double *reflections, const double *loadings,
                  const double *innovations, double *posterior, double *estimates, double *variances,
                  double *disturbances, double *disturbance_variances) {
    long n = s.n, r = s.r, p = s.p, c = s.c, rows = n + r + p, width = c + n;
    Matrix Z = allocate(rows, width + r), W = allocate(n + r, n);
    double *scratch = malloc((n + r + 1) * width * sizeof(double));
    for (long k = steps - 1; k >= 0; k--) {
        FOR(o, outputs) {
            double *restrict sum = scratch, variance = 0;
            FOR(j, width) sum[j] = 0;
            FOR(i, n) FOR(j, c + i + 1) sum[j] += loadings[(k * outputs + o) * n + i] * posterior[i * width + j];
            FOR(j, c) estimates[(k * outputs + o) * c + j] += sum[j];
            FOR(j, n) variance += sum[c + j] * sum[c + j];
            variances[k * outputs + o] = variance;
        }
        clear(Z), clear(W);
        FOR(i, p) FOR(j, c) AT(Z, i, j) = innovations[(k * p + i) * c + j];
        FOR(i, n) FOR(j, c + i + 1) AT(Z, p + i, j) = posterior[i * width + j];
        FOR(i, r) AT(Z, p + n + i, width + i) = 1;
        reflect_all(Z, 0, Z.panels, reflections + k * (p + n) * rows, 0, p + n, rows, 1);
        FOR(i, r + p) {
            double variance = 0;
            FOR(j, c) disturbances[(k * (r + p) + i) * c + j] = AT(Z, n + i, j);
            FOR(j, n + r) variance += AT(Z, n + i, c + j) * AT(Z, n + i, c + j);
            disturbance_variances[k * (r + p) + i] = variance;
        }
        FOR(j, n + r) FOR(i, n) AT(W, j, i) = AT(Z, i, c + j);
        triangularise(W, n + r, n, scratch);
        FOR(i, n) {
            FOR(j, c) posterior[i * width + j] = AT(Z, i, j);
            FOR(j, i + 1) posterior[i * width + c + j] = AT(W, j, i);
        }
    }
    free(Z.lanes), free(W.lanes), free(scratch);
}

/* One step of several filters, each from the state of its parent and with scales of its own.
 *
 * Each filter also refines `held` earlier estimates, and begins to hold the `added` estimates offsets + C x. A column
 * of `past` is one estimate: its c means, its n loadings on the whitened state, and the variance that no later reading
 * can reduce. `counts` is (added, columns of `past`), and the estimates held are its last columns.
 */
void run_bank(Sizes s, long filters, long held, const long *counts, const long *parents, const double *F,
              const double *G, const double *H, const double *C, const double *offsets, const double *scales,
              const double *y, const double *mean, const double *root, const double *past, double *new_mean,
              double *new_root, double *new_past, double *innovations, double *deviations) {
    long n = s.n, p = s.p, c = s.c, added = counts[0], stride = counts[1], total = held + added;
    Matrix A = allocate(n + s.r + p + c, p + n), T = allocate(n + s.r + p + 3, n), B = allocate(T.rows, 2 * WIDTH);
    double *V = malloc(((p + n) * (n + s.r + p) + n * s.r + s.r + p) * sizeof(double));
    double *own_G = V + (p + n) * (n + s.r + p), *own_scales = own_G + n * s.r;
    FOR(f, filters) {
        /* Most filters use few of the noise inputs, and the rest are left out of the factorisation. */
        const double *scale = scales + f * (s.r + p), *innovation = innovations + f * p * c;
        long r = 0;
        FOR(i, s.r) r += scale[i] != 0;
        for (long i = 0, kept = 0; i < s.r + p; i++) {
            if (i < s.r && scale[i] == 0) continue;
            if (i < s.r) FOR(j, n) own_G[j * r + kept] = G[j * s.r + i];
            own_scales[kept++] = scale[i];
        }
        long rows = n + r + p;
        double *m = new_mean + f * c * n, *U = new_root + f * n * n, *after = new_past + f * (c + n + 1) * total;
        step((Sizes){n, r, p, c}, F, own_G, H, own_scales, y, mean + parents[f] * c * n, root + parents[f] * n * n, m,
             U, innovations + f * p * c, deviations + f * p, A, V);

        const double *before = past + parents[f] * (c + n + 1) * stride + stride - held;
        if (held) { /* The first n columns of the step's orthogonal matrix serve for all the estimates. */
            clear(T);
            FOR(i, n) AT(T, i, i) = 1;
            reflect_all(T, 0, T.panels, V, 0, p + n, rows, 0);
        }
        for (long first = 0; first < held; first += WIDTH) {
            long count = held - first < WIDTH ? held - first : WIDTH;
            Lanes *loadings = B.lanes + B.rows;
            FOR(k, n) loadings[k] = load(before + (c + k) * stride + first, count);
            for (long i = 0; i < rows; i += 4) {
                Lanes sums[4] = {{0}};
                FOR(k, n) FOR(j, 4) sums[j] += AT(T, i + j, k) * loadings[k];
                FOR(j, 4) B.lanes[i + j] = sums[j];
            }
            FOR(j, c) {
                Lanes sum = load(before + j * stride + first, count);
                FOR(i, p) sum += innovation[i * c + j] * B.lanes[i];
                store(after + j * total + first, sum, count);
            }
            FOR(i, n) store(after + (c + i) * total + first, B.lanes[p + i], count);
            Lanes rest = load(before + (c + n) * stride + first, count);
            FOR(i, r) rest += B.lanes[p + n + i] * B.lanes[p + n + i];
            store(after + (c + n) * total + first, rest, count);
        }
        FOR(o, added) {
            double *column = after + held + o;
            FOR(i, c + n + 1) column[i * total] = i ? 0 : offsets[o];
            FOR(j, n) {
                if (C[o * n + j] == 0) continue;
                FOR(i, c) column[i * total] += m[i * n + j] * C[o * n + j];
                FOR(i, j + 1) column[(c + i) * total] += U[i * n + j] * C[o * n + j];
            }
        }
    }
    free(A.lanes), free(T.lanes), free(B.lanes), free(V);
}

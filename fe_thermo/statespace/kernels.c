/* The loops of the square-root Kalman filter and smoother. kalman.py has the equations and the shapes.
 *
 * Arrays from Python are row-major. Work matrices are stored as panels of WIDTH columns, so that a Householder
 * reflection of a panel is a few vector operations on contiguous memory, whatever the size of the state.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 8, LONG = 48 };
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

/* Reflection j is I - v v', with v in row j of V. That vector begins at entry j, and entry j - 1 is zero.
 *
 * In both of the next routines `count` is a constant at each call, so that the sums for that many panels, `stride`
 * apart, stay in registers. */
#define INLINE static inline __attribute__((always_inline))

/* Apply `size` reflections from j on, or down from j. Each sweep finishes one, and sums for the next. */
INLINE void reflect_each(Lanes *restrict x, long stride, const long count, const double *restrict V, long j, long size,
                         long rows, int backward) {
    Lanes w[GROUP] = {{0}};
    for (long i = j; i < rows; i++) FOR(k, count) w[k] += V[j * rows + i] * x[k * stride + i];
    for (long next; --size; j = next) {
        Lanes sums[GROUP] = {{0}};
        next = backward ? j - 1 : j + 1;
        for (long i = j - backward; i < rows; i++) FOR(k, count) {
            x[k * stride + i] -= V[j * rows + i] * w[k];
            sums[k] += V[next * rows + i] * x[k * stride + i];
        }
        FOR(k, count) w[k] = sums[k];
    }
    for (long i = j; i < rows; i++) FOR(k, count) x[k * stride + i] -= V[j * rows + i] * w[k];
}

/* Apply reflections j to j + 3 at once, which pays when they are long. Their rows of V then begin with their products
 * with the earlier rows of the four, in places that the vectors do not use. */
INLINE void reflect_four(Lanes *restrict x, long stride, const long count, const double *restrict V, long j, long rows,
                         int backward) {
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

static inline int in_fours(long j, long rows, long count) { return j >= 4 && rows >= LONG && j + 4 <= count; }

INLINE void reflect_panels(Lanes *x, long stride, const long count, const double *V, long first, long last, long rows,
                           int backward) {
    long run = rows >= LONG ? 4 : last - first, runs = run ? (last - first + run - 1) / run : 0;
    FOR(index, runs) {
        long j = first + run * (backward ? runs - 1 - index : index), size = last - j < run ? last - j : run;
        if (in_fours(j, rows, last)) reflect_four(x, stride, count, V, j, rows, backward);
        else reflect_each(x, stride, count, V, backward ? j + size - 1 : j, size, rows, backward);
    }
}

/* Apply reflections `first` (a multiple of four) to `last` - 1 to some panels, in that order or backward. */
static void reflect(Matrix A, long panel, long panels, const double *V, long first, long last, long rows, int backward) {
    for (long count; panels > 0; panel += count, panels -= count) {
        Lanes *x = A.lanes + panel * A.rows;
        count = panels >= GROUP ? GROUP : panels >= 2 ? 2 : 1;
        if (count == GROUP) reflect_panels(x, A.rows, GROUP, V, first, last, rows, backward);
        else if (count == 2) reflect_panels(x, A.rows, 2, V, first, last, rows, backward);
        else reflect_panels(x, A.rows, 1, V, first, last, rows, backward);
    }
}

/* Make reflection j, which clears column j below row j, and apply it to that column's own panel. */
static inline void clear_column(Lanes *x, long j, long rows, double *restrict v) {
    const double *column = (const double *)x + j % WIDTH;
    Lanes sums[4] = {{0}};
    long i = j;
    for (; i + 4 <= rows; i += 4) FOR(a, 4) sums[a] += column[(i + a) * WIDTH] * x[i + a];
    for (; i < rows; i++) sums[0] += column[i * WIDTH] * x[i];
    Lanes products = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double square = products[j % WIDTH], head = column[j * WIDTH], norm = copysign(sqrt(square), head);
    double weight = square > 1e-280 ? 1 / (square + norm * head) : 0, scale = sqrt(weight);
    Lanes w = (products + norm * x[j]) * weight;
    if (j) v[j - 1] = 0;
    v[j] = (head + norm) * scale, x[j] -= (head + norm) * w;
    for (i = j + 1; i < rows; i++) {
        double entry = column[i * WIDTH];
        v[i] = entry * scale, x[i] -= entry * w;
    }
}

/* Householder QR of the first `rows` rows and `columns` columns, in place. V receives the reflections. */
static void triangularise(Matrix A, long rows, long columns, double *V) {
    FOR(j, columns) {
        long own = j / WIDTH, done = j % (GROUP * WIDTH), left = (columns - j + WIDTH - 1) / WIDTH;
        long in_group = GROUP - done / WIDTH;
        if (j % WIDTH == 0) reflect(A, own, left < in_group ? left : in_group, V, done ? j - WIDTH : 0, j, rows, 0);
        double *v = V + j * rows;
        clear_column(A.lanes + own * A.rows, j, rows, v);
        long first = j - j % 4;
        if (!in_fours(first, rows, columns)) continue;
        double products[3] = {0};
        for (long i = j; i < rows; i++) FOR(b, j % 4) products[b] += V[(first + b) * rows + i] * v[i];
        FOR(b, j % 4) v[b] = products[b], v[first + b] = 0;
    }
}

/* Rows i to i + count - 1 of an upper triangular matrix times a panel. */
INLINE void multiply_rows(const double *root, long n, long i, const long count, const Lanes *panel, Lanes *product) {
    Lanes sums[4] = {{0}};
    for (long k = i; k < n; k++) FOR(a, count) sums[a] += root[(i + a) * n + k] * panel[k];
    FOR(a, count) product[i + a] = sums[a];
}

/* One predict-and-update, from (mean, root) to (new_mean, new_root), which may be the same arrays.
 *
 * M is [F'H' F'; G'H' G']. A is work space of n + r + p + c rows and p + n columns, whose last c rows hold the
 * predicted means. A reading is missing if its first column is NaN. `deviations` receives each innovation's standard
 * deviation, or one if missing. The lower triangle of `new_root` is left as it is. If `skip`, noise inputs of zero scale
 * get no row. Returns the number of rows that were factorised.
 */
static long step(Sizes s, Matrix M, const double *scales, int skip, const double *y, const double *mean,
                 const double *root, double *new_mean, double *new_root, double *innovations, double *deviations,
                 Matrix A, double *V) {
    long n = s.n, p = s.p, rows = 0;
    FOR(panel, A.panels) {
        const Lanes *model = M.lanes + panel * M.rows;
        Lanes *x = A.lanes + panel * A.rows;
        for (rows = 0; rows + 4 <= n; rows += 4) multiply_rows(root, n, rows, 4, model, x);
        for (; rows < n; rows++) multiply_rows(root, n, rows, 1, model, x);
        FOR(i, s.r) if (!skip || scales[i] != 0) x[rows++] = scales[i] * model[n + i];
        FOR(i, p) x[rows++] = (Lanes){0};
        FOR(column, s.c) {
            Lanes sum = {0};
            FOR(k, n) sum += mean[column * n + k] * model[k];
            x[rows + column] = sum;
        }
    }
    FOR(j, p) {
        int missing = isnan(y[j * s.c]);
        if (missing) FOR(i, rows + s.c) AT(A, i, j) = 0;
        AT(A, rows - p + j, j) = missing ? 1 : scales[s.r + j];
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
    FOR(j, n) {
        const double *column = &AT(A, 0, p + j);
        FOR(i, j + 1) new_root[i * n + j] = column[(p + i) * WIDTH];
        FOR(i, s.c) new_mean[i * n + j] = column[(rows + i) * WIDTH];
    }
    return rows;
}

/* The matrix M of `step`, from its transpose. */
static Matrix from_transpose(Sizes s, const double *transpose) {
    Matrix M = allocate(s.n + s.r, s.p + s.n);
    clear(M);
    FOR(j, s.p + s.n) FOR(i, M.rows) AT(M, i, j) = transpose[j * M.rows + i];
    return M;
}

/* Filter some steps in place. Each one's reflections and loadings are kept if `reflections` is not null.
 *
 * `counts` is (steps, outputs, places). The transpose of M is `first`, with each step's `values` at the `places`.
 */
void run_filter(Sizes s, const long *counts, const double *first, const long *places, const double *values,
                const double *scales, const double *y, double *mean, double *root, double *innovations,
                double *deviations, const double *C, double *reflections, double *loadings, double *estimates) {
    long n = s.n, r = s.r, p = s.p, c = s.c, size = (p + n) * (n + r + p), outputs = counts[1], varying = counts[2];
    Matrix M = from_transpose(s, first), A = allocate(n + r + p + c, p + n);
    double *scratch = malloc(size * sizeof(double)), **entries = malloc((varying + 1) * sizeof(double *));
    FOR(i, varying) entries[i] = &AT(M, places[i] % M.rows, places[i] / M.rows);
    FOR(k, counts[0]) {
        FOR(i, varying) *entries[i] = values[k * varying + i];
        step(s, M, scales + k * (r + p), 0, y + k * p * c, mean, root, mean, root, innovations + k * p * c,
             deviations + k * p, A, reflections ? reflections + k * size : scratch);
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
    free(M.lanes), free(A.lanes), free(scratch), free(entries);
}

/* Undo the filter's reflections from the last step to the first.
 *
 * `counts` is (steps, outputs).
 * `posterior` holds, for each entry of the whitened state, its c means and then its row of a factor of the covariance.
 */
void run_smoother(Sizes s, const long *counts, const double *reflections, const double *loadings,
                  const double *innovations, double *posterior, double *estimates, double *variances,
                  double *disturbances, double *disturbance_variances) {
    long n = s.n, r = s.r, p = s.p, c = s.c, rows = n + r + p, width = c + n, outputs = counts[1];
    Matrix Z = allocate(rows, width + r), W = allocate(n + r, n);
    double *scratch = malloc((n + r + 1) * width * sizeof(double));
    for (long k = counts[0] - 1; k >= 0; k--) {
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
        reflect(Z, 0, Z.panels, reflections + k * (p + n) * rows, 0, p + n, rows, 1);
        double *restrict squares = disturbance_variances + k * (r + p);
        FOR(i, r + p) {
            FOR(j, c) disturbances[(k * (r + p) + i) * c + j] = AT(Z, n + i, j);
            squares[i] = 0;
        }
        FOR(j, n + r) {
            const double *column = &AT(Z, 0, c + j);
            FOR(i, r + p) squares[i] += column[(n + i) * WIDTH] * column[(n + i) * WIDTH];
            FOR(i, n) AT(W, j, i) = column[i * WIDTH];
        }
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
 * can reduce. `counts` is (filters, held, added, columns of `past`), and the estimates held are its last columns.
 */
void run_bank(Sizes s, const long *counts, const long *parents, const double *transpose, const double *C,
              const double *offsets, const double *scales, const double *y, const double *mean, const double *root,
              const double *past, double *new_mean, double *new_root, double *new_past, double *innovations,
              double *deviations) {
    long n = s.n, p = s.p, c = s.c, held = counts[1], added = counts[2], stride = counts[3], total = held + added;
    Matrix M = from_transpose(s, transpose), A = allocate(n + s.r + p + c, p + n);
    Matrix T = allocate(n + s.r + p + 3, n), B = allocate(T.rows, 2 * WIDTH);
    double *V = malloc((p + n) * (n + s.r + p) * sizeof(double));
    memset(new_root, 0, counts[0] * n * n * sizeof(double));
    FOR(f, counts[0]) {
        double *m = new_mean + f * c * n, *U = new_root + f * n * n, *after = new_past + f * (c + n + 1) * total;
        double *innovation = innovations + f * p * c;
        long rows = step(s, M, scales + f * (s.r + p), 1, y, mean + parents[f] * c * n, root + parents[f] * n * n, m, U,
                         innovation, deviations + f * p, A, V), r = rows - n - p;

        const double *before = past + parents[f] * (c + n + 1) * stride + stride - held;
        if (held) { /* The first n columns of the step's orthogonal matrix serve for all the estimates. */
            clear(T);
            FOR(i, n) AT(T, i, i) = 1;
            reflect(T, 0, T.panels, V, 0, p + n, rows, 0);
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
    free(M.lanes), free(A.lanes), free(T.lanes), free(B.lanes), free(V);
}

/* Products with the rows of a table, and solves with an upper triangle.
 *
 * They take four rows at once, which keeps four sums and four streams from memory in flight. BLAS
 * is not used, since its threads would spin against those of the user's function at every call.
 */
#include "dispatch.h"

enum { SHORTEST_VECTOR_SUM = 32 };

/* out[j] = <row[j], x> */
INLINE void four_products(index_t n, const double *const row[4], const double *x, double out[4]) {
    const double *a = row[0], *b = row[1], *c = row[2], *d = row[3];
    double p = 0, q = 0, r = 0, s = 0;
    if (n < SHORTEST_VECTOR_SUM) {
        for (index_t i = 0; i < n; i++)
            p += a[i] * x[i], q += b[i] * x[i], r += c[i] * x[i], s += d[i] * x[i];
    } else {
        SIMD_SUM(p, q, r, s) for (index_t i = 0; i < n; i++)
            p += a[i] * x[i], q += b[i] * x[i], r += c[i] * x[i], s += d[i] * x[i];
    }
    out[0] = p, out[1] = q, out[2] = r, out[3] = s;
}

/* out += the sum of weight[j] row[j] */
INLINE void add_four(index_t n, const double *const row[4], const double weight[4], double *out) {
    const double *a = row[0], *b = row[1], *c = row[2], *d = row[3];
    const double p = weight[0], q = weight[1], r = weight[2], s = weight[3];
    SIMD for (index_t i = 0; i < n; i++) out[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
}

KERNEL(void, multiply_table,
       (const double *table, index_t pitch, index_t count, index_t n, const double *x, double *out),
       (table, pitch, count, n, x, out)) {
    for (index_t k = 0; k < count; k += 4) {
        const double *row[4]; /* past the end, the first row stands in */
        double products[4];
        for (int j = 0; j < 4; j++) row[j] = table + (k + j < count ? k + j : k) * pitch;
        four_products(n, row, x, products);
        for (int j = 0; j < 4 && k + j < count; j++) out[k + j] = products[j];
    }
}

KERNEL(void, add_table,
       (const double *table, index_t pitch, index_t count, index_t n, const double *weights,
        double *out),
       (table, pitch, count, n, weights, out)) {
    const double *row[4];
    double weight[4];
    int held = 0;
    for (index_t k = 0; k < count; k++) {
        if (weights[k] == 0) continue;
        row[held] = table + k * pitch, weight[held++] = weights[k];
        if (held == 4) add_four(n, row, weight, out), held = 0;
    }
    while (held--) {
        SIMD for (index_t i = 0; i < n; i++) out[i] += weight[held] * row[held][i];
    }
}

/* The rows that are left over from the fours are the last, which are the shortest. */
KERNEL(void, solve_forwards,
       (const double *U, index_t pitch, index_t n, double **vectors, index_t count),
       (U, pitch, n, vectors, count)) {
    for (index_t first = 0; first < n; first += 4) {
        index_t end = first + 4 < n ? first + 4 : n;
        const double *row[4];
        double weight[4];
        for (index_t k = 0; k < count; k++) {
            double *v = vectors[k];
            for (index_t i = first; i < end; i++) {
                v[i] /= U[i * pitch + i];
                for (index_t j = i + 1; j < end; j++) v[j] -= v[i] * U[i * pitch + j];
                row[i - first] = U + i * pitch + end, weight[i - first] = -v[i];
            }
            if (end < n) add_four(n - end, row, weight, v + end);
        }
    }
}

KERNEL(void, solve_backwards, (const double *U, index_t pitch, index_t n, double *v),
       (U, pitch, n, v)) {
    for (index_t end = n, first; end > 0; end = first) {
        const double *row[4];
        double known[4] = {0};
        first = (end - 1) / 4 * 4;
        if (end < n) {
            for (int j = 0; j < 4; j++) row[j] = U + (first + j) * pitch + end;
            four_products(n - end, row, v + end, known);
        }
        for (index_t i = end - 1; i >= first; i--) {
            v[i] -= known[i - first];
            for (index_t j = i + 1; j < end; j++) v[i] -= U[i * pitch + j] * v[j];
            v[i] /= U[i * pitch + i];
        }
    }
}

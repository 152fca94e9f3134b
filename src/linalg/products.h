/* Inner products of many lines with many lines: the heart of a Gram matrix and of a dense factor. */
#include "dispatch.h"

#define UNROLL PRAGMA(GCC unroll 4)

/* Four lines by three: their sums and operands just fill sixteen vector registers. */
enum { TALL = 4, WIDE = 3 };

/* H[i * stride + j] += <R + i * pitch, S + j * other> for i < rows and j < columns. The lines have
 * `depth` entries, a multiple of 8. */
typedef struct {
    const double *R, *S;
    double *H;
    index_t rows, columns, depth, pitch, other, stride;
} Products;

#define PRODUCTS(name, Lanes)                                                                  \
    INLINE void name(const Products p) {                                                       \
        enum { WIDTH = sizeof(Lanes) / sizeof(double) };                                       \
        for (index_t i = 0; i < p.rows; i += TALL)                                             \
            for (index_t j = 0; j < p.columns; j += WIDE) {                                    \
                const double *r[TALL], *s[WIDE]; /* past the end, the first line stands in */  \
                Lanes sums[TALL][WIDE];                                                        \
                UNROLL for (int a = 0; a < TALL; a++) {                                        \
                    r[a] = p.R + (i + a < p.rows ? i + a : i) * p.pitch;                       \
                    UNROLL for (int b = 0; b < WIDE; b++) sums[a][b] = (Lanes){0};             \
                }                                                                              \
                UNROLL for (int b = 0; b < WIDE; b++)                                          \
                    s[b] = p.S + (j + b < p.columns ? j + b : j) * p.other;                    \
                for (index_t k = 0; k < p.depth; k += WIDTH)                                   \
                    UNROLL for (int a = 0; a < TALL; a++)                                      \
                        UNROLL for (int b = 0; b < WIDE; b++)                                  \
                            sums[a][b] += *(const Lanes *)(r[a] + k) * *(const Lanes *)(s[b] + k); \
                UNROLL for (int a = 0; a < TALL; a++)                                          \
                    UNROLL for (int b = 0; b < WIDE; b++)                                      \
                        if (i + a < p.rows && j + b < p.columns)                               \
                            p.H[(i + a) * p.stride + j + b] += Lanes##_sum(sums[a][b]);        \
            }                                                                                  \
    }

#ifdef __GNUC__
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Eight __attribute__((vector_size(64), aligned(8), may_alias));
#define Two_sum(v) (v[0] + v[1])
#define Four_sum(v) ((v[0] + v[2]) + (v[1] + v[3]))
#define Eight_sum(v) (((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])))
PRODUCTS(plain_products, Two)
#else
#define double_sum(v) (v)
PRODUCTS(plain_products, double)
#endif

#if defined(__GNUC__) && defined(__x86_64__)
PRODUCTS(products_of_four, Four)
PRODUCTS(products_of_eight, Eight)
__attribute__((target("avx2,fma"))) static void products_avx2(Products p) { products_of_four(p); }
__attribute__((target("avx512f,fma"))) static void products_avx512(Products p) {
    products_of_eight(p);
}
static void add_products(Products p) {
    int level = vector_level();
    if (level == 2) products_avx512(p);
    else if (level == 1) products_avx2(p);
    else plain_products(p);
}
#else
#define add_products plain_products
#endif

/* out = the entries of `line` at `places`, which rise, times any `weights`; then zeros up to a
 * multiple of 8. */
KERNEL(void, pack_line,
       (const double *line, const index_t *places, const double *weights, index_t n, double *out),
       (line, places, weights, n, out)) {
    if (places[n - 1] - places[0] == n - 1) memcpy(out, line + places[0], n * sizeof(double));
    else for (index_t k = 0; k < n; k++) out[k] = line[places[k]];
    if (weights) {
        SIMD for (index_t k = 0; k < n; k++) out[k] *= weights[k];
    }
    while (n % 8) out[n++] = 0;
}

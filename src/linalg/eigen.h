/* From a tridiagonal matrix's eigenvectors to those of the matrix that was reduced to it. */
#include "dispatch.h"

enum { LANES = 16 }; /* vectors at a time: their sums and weights fill half of AVX2's registers */

/* Z = Q Z, where row i of Z holds entry i of LANES vectors. Q is the product of the reflections
 * that dsytrd leaves in `reduced` and `taus`. The pass that
 * applies one reflection forms the sums for the next, and Z stays in the cache. LAPACK's dormtr
 * takes three times as long at order 200. */
KERNEL(void, reflect_back, (index_t n, const double *reduced, const double *taus, double *Z),
       (n, reduced, taus, Z)) {
    double sums[LANES] = {0}, weights[LANES];
    for (index_t k = n - 1; k >= 0; k--) {
        const double *now = reduced + k * n, *next = k ? now - n : now, tau = k < n - 1 ? taus[k] : 0;
        for (int j = 0; j < LANES; j++) {
            weights[j] = tau * sums[j];
            sums[j] = Z[k * LANES + j];
        }
        for (index_t i = k + 1; i < n; i++) {
            const double a = i == k + 1 ? 1 : now[i], b = next[i]; /* the leading 1 is not stored */
            double *row = Z + i * LANES;
            SIMD for (int j = 0; j < LANES; j++) {
                double entry = row[j] - a * weights[j];
                sums[j] += b * entry;
                row[j] = entry;
            }
        }
    }
}

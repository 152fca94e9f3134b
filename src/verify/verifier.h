#include "sweep.h"

/* For the subgradient y at x, and w at the best point z: |y|^2, <|y|, |x|>, and the rise of each
 * tangent towards the other's point. */
SWEEP(tangent_sums, s0 += y[i] * y[i]; s1 += fabs(y[i] * x[i]); s2 += y[i] * (z[i] - x[i]);
      s3 += w[i] * (x[i] - z[i]))

#include "sweep.h"

/* <x, y - z>, and the same of the magnitudes. */
SWEEP(rise_sums, double term = x[i] * (y[i] - z[i]); s0 += term; s1 += fabs(term))

/* out = max(a out, b |x|), and <|x|, |y|>. */
SWEEP(track_sizes, out[i] = larger(a * out[i], b * fabs(x[i])); s0 += fabs(x[i] * y[i]))
